"""A table's rows, into transactions."""
