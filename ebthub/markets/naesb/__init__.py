"""NAESB's Internet Electronic Transport, with X12 and flat files. The hub is its subscribers' service provider."""

MARKET = "naesb"
