"""How every client reaches Kafka. Importing this loads no Kafka library."""

import re
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Final, Literal, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, model_validator

_NAME = r"^[A-Za-z0-9._-]*$"
# These send the password or the token as it is. SCRAM sends only a proof of it.
CLEAR_MECHANISMS: Final = ("PLAIN", "OAUTHBEARER")


def is_loopback(host: str) -> bool:
    """Judged by the spelling alone: any name but localhost may resolve elsewhere the next time."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= 65_535) or "/" in host:
        raise ValueError(f"{address!r} is not HOST:PORT")
    return host.strip("[]") or "127.0.0.1", int(port)


def _one_address(address: str) -> str:
    split_address(address)
    return address


def _addresses(addresses: str) -> str:
    return ",".join(_one_address(address).strip() for address in addresses.split(","))


Address = Annotated[str, AfterValidator(_one_address)]


class Position(NamedTuple):
    """A record's place in Kafka. `topic` has its prefix."""

    topic: str
    partition: int
    offset: int

    def __str__(self) -> str:
        return f"{self.topic}:{self.partition}:{self.offset}"


def _position(value: object) -> object:
    if isinstance(value, str) and value.count(":") != 2:
        raise ValueError(f"{value!r} is not TOPIC:PARTITION:OFFSET")
    return value.split(":") if isinstance(value, str) else value


Positions = tuple[Annotated[Position, BeforeValidator(_position)], ...]


def _extensions(pairs: tuple[str, ...]) -> tuple[str, ...]:
    """RFC 7628, section 3.1, which keeps the name `auth` for the token."""
    if not all(re.fullmatch(r"(?!auth=)[A-Za-z]+=[ -~]+", pair) for pair in pairs):
        raise ValueError("an extension is NAME=VALUE in ASCII, and its name is letters only and not 'auth'")
    if len({pair.partition("=")[0] for pair in pairs}) < len(pairs):
        raise ValueError("an extension is given twice")
    return pairs


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Connection(Settings):
    model_config = ConfigDict(hide_input_in_errors=True)

    brokers: Annotated[str, AfterValidator(_addresses)] = Field(
        "127.0.0.1:9092", description="Kafka brokers, as HOST:PORT with commas between."
    )
    prefix: str = Field(
        "strikeline.", pattern=_NAME, max_length=200, description="Begins every topic's name."
    )
    tls: bool = Field(False, description="Connect with TLS, and check each broker's certificate and name.")
    tls_ca: Path | None = Field(
        None, description="A PEM file of the authorities to trust. Unset: the system's."
    )
    tls_cert: Path | None = Field(None, description="The client's certificate for mutual TLS, as PEM.")
    tls_key: Path | None = Field(
        None, description="The client's private key, as PEM. Unset: it is in the certificate's file."
    )
    tls_key_password: SecretStr | None = Field(None, description="The password of an encrypted key.")
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = Field(
        None, description="Log in with SASL: PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER."
    )
    sasl_username: str | None = Field(None, min_length=1, description="The SASL user.")
    sasl_password: SecretStr | None = Field(None, description="The SASL user's password.")
    sasl_token_file: Annotated[Path, AfterValidator(Path.absolute)] | None = Field(
        None, description="A file that holds the OAUTHBEARER token. It is read for each new connection."
    )
    sasl_extension: Annotated[tuple[str, ...], AfterValidator(_extensions)] = Field(
        (), description="NAME=VALUE to send with the OAUTHBEARER token. May be repeated."
    )

    @model_validator(mode="after")
    def _security_is_whole(self) -> Self:
        """A setting that would be ignored is an error: its author believes that it protects something."""
        password = "a SASL password (STRIKELINE_SASL_PASSWORD or --sasl-password-file)"
        key_password = "a key password (STRIKELINE_TLS_KEY_PASSWORD or --tls-key-password-file)"
        oauth = "--sasl-mechanism OAUTHBEARER"
        by_token = self.sasl_mechanism if self.sasl_mechanism == "OAUTHBEARER" else None
        by_password = None if by_token else self.sasl_mechanism
        if by_token and (self.sasl_username or self.sasl_password is not None):
            raise ValueError(f"{oauth} takes no SASL user or password: the token says who logs in")
        needs = (
            ("--tls-ca", self.tls_ca, "--tls", self.tls),
            ("--tls-cert", self.tls_cert, "--tls", self.tls),
            ("--tls-key", self.tls_key, "--tls-cert", self.tls_cert),
            (key_password, self.tls_key_password, "--tls-cert", self.tls_cert),
            ("--sasl-username", self.sasl_username, "--sasl-mechanism", self.sasl_mechanism),
            (password, self.sasl_password, "--sasl-mechanism", self.sasl_mechanism),
            ("--sasl-token-file", self.sasl_token_file, oauth, by_token),
            ("--sasl-extension", self.sasl_extension or None, oauth, by_token),
            (oauth, by_token, "--sasl-token-file", self.sasl_token_file),
            ("--sasl-mechanism", by_password, "--sasl-username", self.sasl_username),
            ("--sasl-mechanism", by_password, password, self.sasl_password),
        )
        for name, value, needed_name, needed in needs:
            if value is not None and not needed:
                raise ValueError(f"{name} needs {needed_name}")
        for host, _ in self.addresses:
            if exposure := self.exposure_to(host):
                raise ValueError(exposure)
        return self

    def exposure_to(self, host: str) -> str | None:
        """Why these settings must not log in to a broker on this host, or None if they may."""
        if self.tls or self.sasl_mechanism not in CLEAR_MECHANISMS or is_loopback(host):
            return None
        return (
            f"the {self.sasl_mechanism} login would go in clear to {host}, which is not loopback; add --tls"
        )

    @property
    def addresses(self) -> list[tuple[str, int]]:
        return [split_address(address) for address in self.brokers.split(",")]

    def topic(self, name: str) -> str:
        return self.prefix + name

    @property
    def group(self) -> str:
        """The workers' consumer group. Each transactional id is this, a dash and a partition."""
        return self.prefix + "worker"
