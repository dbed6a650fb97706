"""Ontario's own commands."""
