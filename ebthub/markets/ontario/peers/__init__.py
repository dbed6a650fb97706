"""What this hub asks of other hubs."""
