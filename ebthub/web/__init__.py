"""The listener: TLS, HTTP, forms and limits. Knows nothing of what the requests mean."""
