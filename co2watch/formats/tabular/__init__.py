"""Tables as people save them: separators, dates and the meaning of columns."""
