"""The server's settings: flags over the environment over a TOML file."""

import ipaddress
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from platformdirs import user_data_path
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, ValidationError

from bci_server.core import limits
from bci_server.core.errors import OptionError, listing, suggestion
from bci_server.core.events import Mode
from bci_server.core.text import decode_text

ENVIRONMENT_PREFIX = "BCI_SERVER_"

Name = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH, pattern=r"^[^\x00-\x1f]*$")]
Id = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")]
Hop = Annotated[float, Field(ge=limits.HOP_SECONDS[0], le=limits.HOP_SECONDS[1])]
Names = Annotated[list[Name], Field(min_length=1, max_length=limits.CHANNELS)]
AnyCase = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)


class Strict(BaseModel):
    """Refuses a key that it does not know, so that no typo is ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class ReadingSettings(Strict):
    """What overrules a stream's or a file's own description."""

    montage: Name | None = Field(None, description="The cap: one of /v1/montages, such as biosemi64.")
    channel_names: Names | None = Field(None, description="Names for the channels, in order. The rest are no EEG.")
    sample_rate: float | None = Field(None, ge=1, le=limits.SAMPLE_RATE, description="The true sample rate.")
    unit: Name | None = Field(None, description="The unit of the samples as they come: V, mV, uV or nV.")
    trigger_channel: Name | None = Field(None, description="The signal's channel with trigger codes, or 'none'.")
    markers: Name | None = Field(None, description="The name of a marker stream.")
    marker_channel: Name | None = Field(None, description="The marker stream's channel that holds the codes.")


class HeadsetSettings(ReadingSettings):
    stream: Name = Field(description="The name of the LSL stream.")
    source_id: Name | None = Field(None, description="Tells streams of one name apart.")
    hostname: Name | None = Field(None, description="Tells streams of one name and source_id apart.")
    reference: Name | Names | None = Field(
        None, description="'average', 'none', or the channels whose mean is the reference."
    )
    marker_offset_ms: float = Field(0.0, ge=-5000, le=5000, description="How far the markers lag the signal.")
    timestamps: Annotated[Literal["sender", "arrival"], AnyCase] = Field(
        "sender", description="'arrival' ignores the timestamps of the signal and its marker streams."
    )
    id: Id | None = Field(None, description="The headset's id, if you want to choose it.")

    def connection(self) -> dict[str, Any]:
        """The settings that were given for connecting, without those of a subclass."""
        return self.model_dump(include=set(HeadsetSettings.model_fields), exclude_defaults=True)


class StartupHeadset(HeadsetSettings):
    model: str | None = None  # an id in the data directory, or the path of a .bci file
    mode: Annotated[Mode, AnyCase] = "continuous"
    hop_seconds: Hop = 0.1
    learn: bool = False


class Settings(Strict):
    host: Name = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Path = Field(default_factory=lambda: user_data_path("bci-server", appauthor=False))
    token: SecretStr | None = None
    token_file: Path | None = None
    allowed_origins: list[Name] = []
    allowed_hosts: list[Name] = []
    tls_cert: Path | None = None
    tls_key: Path | None = None
    lsl_scope: Annotated[Literal["machine", "lan"], AnyCase] | None = None
    lsl_peers: list[Name] = []
    max_linear: float = Field(0.5, ge=0, le=5)
    max_angular: float = Field(0.8, ge=0, le=5)
    ramp_seconds: float = Field(1.0, ge=0.1, le=30)
    log_level: Annotated[Literal["debug", "info", "warning", "error"], AnyCase] = "info"
    log_format: Annotated[Literal["auto", "json", "text"], AnyCase] = "auto"
    headsets: list[StartupHeadset] = []

    @property
    def is_local(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"


_LISTS = ("allowed_origins", "allowed_hosts", "lsl_peers")
_OUTSIDE_QUOTES = re.compile(r"""(#.*|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[\xa0\u2007\u202f\u200b]""")
_PATHS = ("data_dir", "token_file", "tls_cert", "tls_key")


def load_settings(
    flags: Mapping[str, Any], config: Path | None = None, environment: Mapping[str, str] = os.environ
) -> Settings:
    """A flag that is None was not given."""
    named = {name: environment.get(ENVIRONMENT_PREFIX + name.upper()) for name in (*Settings.model_fields, "config")}
    path = config or named["config"]
    from_environment = {
        name: [part.strip() for part in text.split(",")] if name in _LISTS else text.strip()
        for name, text in named.items()
        if text and name != "config"
    }
    merged: dict[str, Any] = {}
    for layer in (_read_file(Path(path)) if path else {}, from_environment, flags):
        given = {name: value for name, value in layer.items() if value is not None}
        if given.keys() & {"token", "token_file"}:
            merged |= {"token": None, "token_file": None}
        merged |= given
    try:
        return _completed(Settings(**merged))
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        known = StartupHeadset.model_fields if where.startswith("headsets.") else Settings.model_fields
        if first["type"] == "extra_forbidden":
            raise OptionError(f"There is no setting '{where}'. {suggestion(first['loc'][-1], known)}") from None
        found = "" if where == "token" or first["type"] == "missing" else f" is {first['input']!r:.60}"
        raise OptionError(f"The setting {where}{found}: {first['msg']}.") from None


def _read_text(path: Path, what: str) -> str:
    try:
        return decode_text(path.expanduser().read_bytes())
    except OSError as error:
        raise OptionError(f"Cannot read the {what} '{path}': {error.strerror}. Check its path.") from error


def _plain_spaces(text: str) -> str:
    """Text that is copied from a web page has no-break spaces, which TOML refuses."""
    return _OUTSIDE_QUOTES.sub(lambda found: found[1] or " ", text.rstrip("\x1a\0"))


def _tidied(value: Any, key: str = "") -> Any:
    """With keys in lower case, and plain spaces in all text but paths."""
    if isinstance(value, dict):
        if len({name.lower() for name in value}) < len(value):
            raise OptionError(f"A setting stands twice among {listing(value)}. Keep one of the two.")
        return {name.lower(): _tidied(each, name.lower()) for name, each in value.items()}
    if isinstance(value, list):
        return [_tidied(each, key) for each in value]
    return value.replace("\xa0", " ") if isinstance(value, str) and key not in (*_PATHS, "model") else value


def _read_file(path: Path) -> dict[str, Any]:
    """Paths in it count from its own folder."""
    try:
        values = _tidied(tomllib.loads(_plain_spaces(_read_text(path, "settings file"))))
    except tomllib.TOMLDecodeError as error:
        raise OptionError(f"The settings file '{path}' is not valid TOML: {error}. Mend that line.") from error
    for name in _PATHS:
        if isinstance(values.get(name), str):
            values[name] = path.parent / Path(values[name]).expanduser()
    for headset in values["headsets"] if isinstance(values.get("headsets"), list) else ():
        if isinstance(headset, dict) and str(headset.get("model")).lower().endswith(".bci"):
            headset["model"] = str(path.parent / Path(headset["model"]).expanduser())
    return values


def _completed(settings: Settings) -> Settings:
    if settings.token_file:
        if settings.token:
            raise OptionError("Both token and token_file are set. Keep one of them.")
        settings.token = SecretStr(_read_text(settings.token_file, "token file").strip())
    if settings.token is not None:
        token = settings.token.get_secret_value()
        if not (token and token.isascii() and token.isprintable() and token == token.strip()):
            raise OptionError("The token is empty, or is not one line of ASCII. Use a long random word.")
    elif not settings.is_local:
        raise OptionError(
            f"Host {settings.host} would let other machines read EEG and drive, and no token is set. "
            f"Set {ENVIRONMENT_PREFIX}TOKEN or --token-file, or keep to 127.0.0.1."
        )
    if settings.tls_key and not settings.tls_cert:
        raise OptionError("A TLS key is given without a certificate. Add --tls-cert.")
    return settings
