"""The markets, by the names that their messages are stored under."""

from ebthub import ebt, isone, naesb, rgma

MARKETS = [ebt.MARKET, naesb.MARKET, rgma.MARKET, isone.MARKET]
