"""What can be asked and done, by subject. Each action is audited, and calls what the command of that name calls."""
