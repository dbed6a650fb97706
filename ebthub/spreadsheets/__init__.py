"""Spreadsheets into documents, and documents into CSV or JSON, by the schemas of any set."""
