"""The markets, by the names that their messages are stored under."""

from ebthub import ebt, isone, naesb, rgma
from ebthub.ebt.router import OntarioRouter
from ebthub.isone.router import IsoneRouter
from ebthub.naesb.router import NaesbRouter
from ebthub.rgma.router import RgmaRouter

ROUTERS = {
    ebt.MARKET: OntarioRouter(),
    naesb.MARKET: NaesbRouter(),
    rgma.MARKET: RgmaRouter(),
    isone.MARKET: IsoneRouter(),
}
MARKETS = list(ROUTERS)
