"""The demonstration, and our stand-in for the SMS."""
