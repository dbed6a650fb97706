"""Ontario's Electronic Business Transactions."""

MARKET = "ebt"
