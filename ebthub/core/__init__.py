"""Parties, keys, messages, jobs, mailboxes, alerts and audit. Knows no market."""
