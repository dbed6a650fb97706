"""The operator's data dictionary for flat files. It is kept in the database, for every node."""

from pathlib import Path

from sqlalchemy import delete, insert, select

from ebthub import config
from ebthub.basics.errors import HubError
from ebthub.core import audit
from ebthub.core.hub import Tx
from ebthub.markets.naesb.files.flat_files import Dictionary
from ebthub.markets.naesb.tables import resources

_NAME = "naesb dictionary"


def read(path: Path) -> Dictionary:
    dictionary = config.validated(Dictionary, {"root": config.read_toml(path)}, path)
    if not dictionary.root:
        raise HubError(f"{path} has no data set")
    return dictionary


def install(tx: Tx, dictionary: Dictionary) -> None:
    tx.execute(delete(resources).filter_by(name=_NAME))
    tx.execute(insert(resources).values(name=_NAME, content=dictionary.model_dump_json()))
    audit.record(tx, "dictionary.installed", _NAME, data_sets=list(dictionary.root))


def installed(tx: Tx) -> Dictionary | None:
    content = tx.value(select(resources.c.content).filter_by(name=_NAME))
    return Dictionary.model_validate_json(content) if content else None
