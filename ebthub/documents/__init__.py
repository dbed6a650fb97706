"""Documents and acknowledgements under any schema set. Files in, files out: no reactor, socket or database."""
