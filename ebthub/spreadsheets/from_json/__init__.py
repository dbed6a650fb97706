"""JSON, as `convert` writes it, into a document."""
