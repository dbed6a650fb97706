"""The archive is the messages, deliveries and audit trail themselves. Here it is searched, proved and pruned."""
