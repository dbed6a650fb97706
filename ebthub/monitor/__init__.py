"""The duties that a hub must keep, measured: for status, for alerts, and for the console."""
