"""ISO New England's Settlement Market System (SMS): web pages, driven as a browser would drive them."""

MARKET = "isone"
