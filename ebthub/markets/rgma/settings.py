"""The gateway's settings. Times are in seconds."""

from typing import Annotated

from pydantic import BeforeValidator, Field
from pydantic_settings import NoDecode

from ebthub.basics.drop_folders import TEMPORARY_SUFFIXES
from ebthub.basics.stamps import HOUR, MINUTE
from ebthub.config import Port, Seconds, Section, as_list


class Sftp(Section):
    host: str = "127.0.0.1"
    port: Port | None = None
    keep_unfinished: Seconds = 24 * HOUR

    @property
    def served_hosts(self) -> list[str]:
        return [] if self.port is None else [self.host]


class RgmaSettings(Section):
    scan_interval: Seconds = 2
    quiet_time: Seconds = 2
    unfinished_time: Seconds = MINUTE
    service_level: Seconds = HOUR
    give_up_after: Seconds = 4 * HOUR
    temporary_suffixes: Annotated[list[Annotated[str, Field(min_length=1)]], NoDecode, BeforeValidator(as_list)] = (
        Field(list(TEMPORARY_SUFFIXES))
    )
