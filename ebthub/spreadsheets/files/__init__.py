"""Spreadsheet files as rows of cells. Nothing here knows a schema."""
