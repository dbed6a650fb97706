"""What a market is built with: the interface that it fills in, and the parts of its commands and pages."""
