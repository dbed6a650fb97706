"""What a package holds."""
