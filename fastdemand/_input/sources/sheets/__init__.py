"""Tables with no types, as people keep them: delimited text and workbooks."""
