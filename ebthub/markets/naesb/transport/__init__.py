"""Packages on the wire: their data elements, receipts and codes."""
