"""What the processes of `forked.py` have loaded before they start. None of it may install a reactor."""

import gc
import importlib
import sys

from twisted import plugin
from twisted.application.service import IServiceMaker

from ebthub import config
from ebthub.core.parties import passwords
from ebthub.documents.schema_set import bundled
from ebthub.plugin import market
from tests.support.shortcuts import CHEAP_HASHER

sys.dont_write_bytecode = False
for name in (
    "twisted.scripts.twistd",
    "tests.support.forked",
    "ebthub.tap",
    "ebthub.console.site",
    "ebthub.store.connections",
    "ebthub.markets.ontario.peers.polling",
    *(f"ebthub.markets.{each.name}.{part}" for each in market.every() for part in ("endpoint", "processing")),
):
    importlib.import_module(name)
list(plugin.getPlugins(IServiceMaker))
config.model()
market.routers()
bundled()
passwords._HASHER = CHEAP_HASHER
gc.freeze()
