"""Make a hub's home, back it up, and restore it."""
