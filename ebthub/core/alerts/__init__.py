"""Alerts, and their e-mail."""
