"""The types of Thrift's compact protocol, in which Parquet writes its headers and its footer."""

STOP, TRUE, FALSE, BYTE, INT16, INT32, INT64, DOUBLE, BINARY, LIST, SET = range(11)
STRUCT = 12
