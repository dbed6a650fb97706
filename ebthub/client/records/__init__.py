"""What a spoke remembers of the documents and transactions that it has sent and received."""
