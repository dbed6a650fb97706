"""The operators' listener: pages, a JSON API over the same operations, health and metrics."""
