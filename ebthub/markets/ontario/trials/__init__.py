"""The demonstration, and the certification test."""
