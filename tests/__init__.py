"""A package, so that another library's top-level `tests` cannot hide this one."""
