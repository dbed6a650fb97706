"""The reply sheet: a row for each request that awaits an answer."""
