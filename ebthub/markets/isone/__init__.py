"""ISO New England's Settlement Market System (SMS): web pages, driven as a browser would drive them."""

MARKET = "isone"
# The option that holds a subscriber's access to the SMS, and its place in the vault.
SEALED, PLACE = "_isone", "SMS access for {}"
