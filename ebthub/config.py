"""The settings: ebthub.toml, overridden by EBTHUB_SECTION__KEY variables. Times in seconds, sizes in bytes."""

import difflib
import functools
import ipaddress
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    IPvAnyNetwork,
    ValidationError,
    create_model,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, PydanticBaseSettingsSource, SettingsConfigDict, SettingsError

from ebthub.basics import installed
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import HOUR, MINUTE
from ebthub.basics.text import read_text
from ebthub.basics.trust import require_https

MB = 1024 * 1024
ADDRESS = r"^[^@\s<>,;]+@[^@\s<>,;]+$"
_HOST_AND_PORT = r"^(\[[0-9A-Fa-f:]+\]|[\w.-]+)(:[0-9]{1,5})?$"
_NOT_IN_FORM = "it is empty, or not in the form that it takes"


def _size(value: object) -> object:
    """Sizes may be written "256 MB"."""
    if isinstance(value, str):
        for unit, factor in (("KB", 1024), ("MB", MB), ("GB", 1024 * MB)):
            if (number := value.upper().removesuffix(unit).strip()).isdigit() and number != value.strip():
                return int(number) * factor
        if not value.strip().isdigit():
            raise ValueError('write a number of bytes, or a whole number with KB, MB or GB, such as "256 MB"')
    return value


def _direct(entry: str) -> str:
    """An entry of no_proxy that could never match would send its server's traffic through the proxy, unnoticed."""
    if "/" in entry or "*" in entry.lstrip("*"):
        try:
            ipaddress.ip_network(entry.replace("[", "").replace("]", ""), strict=False)
        except ValueError:
            raise ValueError("write a host, a domain, an address, or a network such as 127.0.0.0/8") from None
    return entry


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def as_list(value: object) -> object:
    """A list may be written "one, two", which is easier on a command line."""
    return re.findall(r"""[^\s,"']+""", re.sub(r"^\[(.*)\]$", r"\1", value)) if isinstance(value, str) else value


Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Count = Annotated[int, Field(gt=0)]
Size = Annotated[int, BeforeValidator(_size), Field(gt=0)]
Port = Annotated[int, Field(ge=0, le=65535)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    @property
    def served_hosts(self) -> list[str]:
        """The hosts at which this section lets others reach the hub."""
        return []


class Identity(Section):
    id: str = Field(pattern=r"^[^\s\x00-\x1f]([^\x00-\x1f]*[^\s\x00-\x1f])?$", max_length=64)
    name: str = Field("", pattern=r"^[^\x00-\x1f]*$", max_length=200)
    operator_email: str = Field("operator@localhost", pattern=ADDRESS)
    phone: str = ""

    @property
    def title(self) -> str:
        return self.name or self.id


class Listen(Section):
    host: str = "127.0.0.1"
    port: Port = 8443
    path: str = Field("/mailbox", pattern=r"^/[^\s?#]*$")
    url: str | None = Field(None, pattern=r"^https://\S+$")
    certificate: Path = Path("tls/cert.pem")
    private_key: Path = Path("tls/key.pem")
    old_tls: bool = False

    @property
    def served_hosts(self) -> list[str]:
        named = re.match(r"https://(?:\[([^]]*)|([^:/?#]*))", self.url or "")
        return [self.host, *([named[1] or named[2]] if named else [])]


class Console(Section):
    host: str = "127.0.0.1"
    port: Port | None = None
    tls: bool = False
    session_idle: Seconds = 30 * MINUTE
    session_lifetime: Seconds = 12 * HOUR
    require_totp: bool = False
    url: str | None = Field(None, pattern=r"^https?://\S+$")
    trusted_proxies: Annotated[list[IPvAnyNetwork], NoDecode, BeforeValidator(as_list)] = Field([])

    @property
    def uses_tls(self) -> bool:
        return self.tls or not is_loopback(self.host)

    @property
    def served_hosts(self) -> list[str]:
        return [] if self.port is None else [self.host]


class Database(Section):
    url: str = "sqlite:///ebthub.db"


class Smtp(Section):
    host: str = ""
    port: Port = 25
    sender: str = Field("ebthub@localhost", pattern=ADDRESS)
    starttls: bool | Literal["auto"] = "auto"
    implicit_tls: bool | Literal["auto"] = "auto"
    helo_name: str | None = Field(None, pattern=r"^([A-Za-z0-9.-]+|\[[\w.:]+\])$")
    ca_file: Path | None = None
    user: str = ""
    password_file: Path | None = None
    token_url: str | None = None
    token_ca_file: Path | None = None
    client_id: str = ""
    client_secret_file: Path | None = None
    client_auth: Literal["body", "basic"] = "body"
    scope: str = ""
    timeout: Seconds = 30

    @model_validator(mode="after")
    def _login_is_whole_and_private(self) -> "Smtp":
        if self.token_url or self.client_id or self.client_secret_file:
            if not (self.user and self.token_url and self.client_id and self.client_secret_file):
                raise ValueError("smtp.user, smtp.token_url, smtp.client_id and smtp.client_secret_file go together")
            if self.password_file:
                raise ValueError("give smtp.password_file or smtp.token_url, and not both")
            try:
                require_https(self.token_url)
            except HubError as error:
                raise ValueError(f"smtp.token_url: {error}") from None
        elif bool(self.user) != bool(self.password_file):
            raise ValueError("smtp.user and smtp.password_file go together")
        if self.user and self.starttls is False and not self.is_implicit_tls:
            raise ValueError("smtp.user needs smtp.starttls, or the login would travel in clear")
        return self

    @property
    def is_implicit_tls(self) -> bool:
        return self.port == 465 if self.implicit_tls == "auto" else bool(self.implicit_tls)


class Limits(Section):
    document_size: Size = 256 * MB
    xml_depth: int = Field(64, gt=0, le=250)
    transactions: Count = 1_000_000
    header_size: Size = 16 * 1024
    field_size: Size = 1024
    connections: Count = 256
    waiting: int = Field(1000, ge=0)
    idle_timeout: Seconds = 60
    request_timeout: Seconds = HOUR
    failed_logins: Count = 20
    failed_login_window: Seconds = 5 * MINUTE
    requests_per_minute: Count = 60_000


class Workers(Section):
    # One is kept for small documents, and two fill the time that the others wait for the disk.
    count: Count = min(os.cpu_count() or 1, 8) + 3
    timeout: Seconds = 10 * MINUTE
    memory: Size = 2048 * MB
    lease: Seconds = 30
    open_in_process: bool = True


class Alerts(Section):
    digest_interval: Seconds = HOUR
    escalate_after: Seconds = HOUR
    escalation_email: str | None = Field(None, pattern=ADDRESS)


class Peers(Section):
    # The standard allows 15 minutes between polls; the last one is kept in hand for a busy machine.
    pull_interval: float = Field(5 * MINUTE, gt=0, le=14 * MINUTE)
    wait: bool = True
    route_interval: float = Field(HOUR, gt=0, le=23 * HOUR)
    route_refresh_gap: Seconds = 5
    timeout: float = Field(30, gt=0, le=5 * MINUTE)
    download_timeout: Seconds = 30 * MINUTE
    proxy: str | None = Field(None, pattern=r"^http://\S+$")
    no_proxy: Annotated[list[Annotated[str, AfterValidator(_direct)]], NoDecode, BeforeValidator(as_list)] = Field([])


class Ntp(Section):
    servers: Annotated[list[Annotated[str, Field(pattern=_HOST_AND_PORT)]], NoDecode, BeforeValidator(as_list)] = Field(
        []
    )
    interval: Seconds = 15 * MINUTE
    timeout: Seconds = 3

    @property
    def distinct(self) -> list[str]:
        """A server that is named twice gets one vote."""
        return list(dict.fromkeys(self.servers))


class Storage(Section):
    warn_free: Size = 2048 * MB
    min_free: Size = 256 * MB


class Monitor(Section):
    interval: Seconds = 10


class Archive(Section):
    retention_months: int = Field(24, ge=24)
    prune_interval: Seconds | None = None


S = TypeVar("S", bound=Section)


class Settings(BaseSettings):
    """The core's sections. `model` adds the markets'."""

    model_config = SettingsConfigDict(env_prefix="EBTHUB_", env_nested_delimiter="__", extra="forbid", frozen=True)

    hub: Identity
    listen: Listen = Listen()
    console: Console = Console()
    database: Database = Database()
    smtp: Smtp = Smtp()
    limits: Limits = Limits()
    workers: Workers = Workers()
    alerts: Alerts = Alerts()
    peers: Peers = Peers()
    ntp: Ntp = Ntp()
    storage: Storage = Storage()
    monitor: Monitor = Monitor()
    archive: Archive = Archive()

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return env_settings, init_settings

    @property
    def is_beyond_loopback(self) -> bool:
        return not all(is_loopback(host) for section in vars(self).values() for host in section.served_hosts)

    def of(self, section: type[S]) -> S:
        return next(each for each in vars(self).values() if isinstance(each, section))


@functools.cache
def model() -> type[Settings]:
    further: dict[str, Any] = {
        name: (section, section()) for market in installed.markets() for name, section in market.settings().items()
    }
    return create_model("Settings", __base__=Settings, **further)


def known_keys() -> list[str]:
    return [
        f"{name}.{key}"
        for name, field in model().model_fields.items()
        for key in getattr(field.annotation, "model_fields", ())
    ]


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], values: Mapping[str, Any], origin: object, unknown: str = "no such setting") -> Model:
    """Build a model, or raise an error that names each wrong key. Values are left out: some are secret."""
    try:
        return model(**values)
    except SettingsError as error:
        raise HubError(f"{origin}: {error}") from None
    except ValidationError as error:
        faults = {}
        for fault in error.errors():
            # Tables in a list are counted from 1, and the first needs no number.
            path = [str(step + 1 if isinstance(step, int) else step) for step in fault["loc"] if step != 0]
            if fault["type"] != "extra_forbidden":
                is_pattern = fault["type"] == "string_pattern_mismatch"
                faults[".".join(path)] = _NOT_IN_FORM if is_pattern else fault["msg"].removeprefix("Value error, ")
                continue
            key = ".".join(path + list(fault["input"])[:1] if isinstance(fault["input"], dict) else path)
            near = difflib.get_close_matches(key, known_keys(), 1) if issubclass(model, Settings) else []
            faults[key] = unknown + (f" (did you mean {near[0]}?)" if near else "")
        raise HubError(
            f"{origin}: " + "; ".join(f"{key}: {why}".removeprefix(": ") for key, why in faults.items())
        ) from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = "; write a path that has backslashes in single quotes" if re.search(r'"\w:\\', text) else ""
        raise HubError(f"{path} is not valid TOML: {error}{hint}") from None


def load(path: Path) -> Settings:
    return validated(model(), read_toml(path), path)


def parse_assignments(assignments: Iterable[str]) -> dict[str, dict[str, Any]]:
    """`listen.port=8443` and the like, as sections. What is not a TOML value is taken as text."""
    sections: dict[str, dict[str, Any]] = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        section, dot, key = name.strip().partition(".")
        if not (equals and dot):
            raise HubError(f"{name}: write a setting as SECTION.KEY=VALUE, such as listen.port=8443")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        sections.setdefault(section, {})[key] = value
    return sections
