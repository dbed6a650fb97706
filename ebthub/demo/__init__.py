"""Demonstrations, each run against real hubs on loopback, and each failing if what it shows did not happen."""
