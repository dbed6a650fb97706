"""Errors, text, time and files: what the hub and the spoke both stand on."""
