"""What became of each transaction. The hub and the spoke both decide that here."""
