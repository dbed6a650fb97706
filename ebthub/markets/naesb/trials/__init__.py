"""The demonstration, and the testing checklist."""
