"""The markets, by the names that their messages are stored under."""

from ebthub.markets import isone, naesb, ontario, rgma
from ebthub.markets.isone.router import IsoneRouter
from ebthub.markets.naesb.router import NaesbRouter
from ebthub.markets.ontario.routing.router import OntarioRouter
from ebthub.markets.rgma.router import RgmaRouter

ROUTERS = {
    ontario.MARKET: OntarioRouter(),
    naesb.MARKET: NaesbRouter(),
    rgma.MARKET: RgmaRouter(),
    isone.MARKET: IsoneRouter(),
}
MARKETS = list(ROUTERS)
