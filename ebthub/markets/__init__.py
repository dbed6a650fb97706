"""Each market, whole, in a folder. Its `market.py` says what it brings; docs/adding-a-market.md says how."""
