"""A prefix's terms: all that decides what its workers publish, but for the input and the release.

The terms are one value, which workers record on `worker-terms`. Others read the copy on `terms`, which lacks
what is not theirs to know: who has an exemption, and anything by which to guess that or the secret.
Importing this loads no Kafka library.
"""

import hashlib
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from datetime import date, time
from importlib.metadata import version
from typing import Any, Final, Literal, NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import asdict, replace
from pydantic import SecretStr

from streams.engine.settings import EngineSettings
from streams.rulebook.book import DEFAULT_RULE_SET, Rulebook
from streams.rulebook.loader import LATER_AMENDMENTS, ConfigError, build_rulebook, read_toml

RELEASE: Final = version("strikeline")
# The engine's settings that are terms. The secret is one too, but only its digest is kept.
SETTING_NAMES: Final = tuple(
    name for name in EngineSettings.model_fields if name not in ("assignment_secret", "signature")
)
_FINGERPRINT_DIGITS: Final = 12
_EXEMPTIONS: Final = ".position_limits.exemptions"


class GivenTerms(NamedTuple):
    """Those of the terms that a command was given."""

    values: dict[str, Any]  # by the name of a field of `PrefixTerms`, or of a setting
    files: str  # the names of the rulebook files


class PrefixTerms(Struct, frozen=True, forbid_unknown_fields=True):
    """Never log one, since it may name owners. `differences` and `public` give what may be shown."""

    rule_set: str = DEFAULT_RULE_SET
    clock: Literal["wall", "event"] = "wall"
    later_amendments: bool = False
    rulebook: dict[str, str] = {}  # the user's files, merged, as `dotted_keys` gives them
    products: tuple[str, ...] = ()  # empty: all of the rulebook's
    # Defaults too, so that a release with other defaults changes nothing unasked.
    settings: dict[str, Any] = msgspec.field(
        default_factory=lambda: EngineSettings().model_dump(include=set(SETTING_NAMES))
    )
    secret: str = ""  # the digest of the draw's secret. Empty: none was given
    salt: str = ""  # random for each prefix, so that a fingerprint confirms no guess at what is private

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(msgspec.json.encode(self, order="sorted")).hexdigest()[:_FINGERPRINT_DIGITS]

    def digest(self, secret: SecretStr | None) -> str:
        """What the field `secret` is for this secret."""
        if secret is None:
            return ""
        text = secret.get_secret_value().encode()
        return hashlib.scrypt(text, salt=self.salt.encode(), n=2**12, r=8, p=1, dklen=16).hex()

    def changed(self, given: Mapping[str, Any]) -> "PrefixTerms":
        """These terms, with the given ones in their places."""
        settings = {name: value for name, value in given.items() if name in SETTING_NAMES}
        fields = {name: value for name, value in given.items() if name not in settings}
        return replace(self, settings=self.settings | settings, **fields)

    def public(self) -> "PrefixTerms":
        rulebook = {key: value for key, value in self.rulebook.items() if _EXEMPTIONS not in key}
        return replace(self, rulebook=rulebook, secret=self.secret and "given", salt="")

    def differences(self, other: "PrefixTerms") -> list[str]:
        """How `other` differs, as in `max_leg_age_s: 60 -> 30`. It names no owner."""
        ours, theirs = self.public()._by_name(), other.public()._by_name()
        found = [
            f"{name}: {ours.get(name, 'not given')} -> {theirs.get(name, 'not given')}"
            for name in ours | theirs
            if ours.get(name) != theirs.get(name)
        ]
        if any(_EXEMPTIONS in key for key, _ in self.rulebook.items() ^ other.rulebook.items()):
            found.append("other exemptions from position limits")
        return found + ["another secret" if self.secret else "a secret"] * (self.secret != other.secret)

    def _by_name(self) -> dict[str, object]:
        keys = {f"rulebook {key}": value for key, value in self.rulebook.items()}
        named = asdict(self) | self.settings | keys | {"products": ",".join(self.products) or "all"}
        return {name: named[name] for name in named if name not in ("settings", "rulebook", "secret")}

    def load_rulebook(self, files: str = "") -> Rulebook:
        """With only the chosen products. Raises `ConfigError`, which blames a fault on `files`, if named."""
        text = "".join(f"{key} = {value}\n" for key, value in self.rulebook.items())
        layers = [(LATER_AMENDMENTS.name, read_toml(LATER_AMENDMENTS))] * self.later_amendments
        layers.append((files or "the stored rulebook", tomllib.loads(text)))
        rulebook = build_rulebook(layers, self.rule_set)
        try:
            return rulebook.only(self.products) if self.products else rulebook
        except ValueError as error:
            raise ConfigError(f"--products: {error}") from None

    def engine_settings(self, secret: SecretStr | None, release: str = RELEASE) -> EngineSettings:
        """`release` is for the heartbeats. On the event clock they go unsigned, to equal a replay's."""
        signature = (release, self.fingerprint) if self.clock == "wall" else None
        return EngineSettings(**self.settings, assignment_secret=secret, signature=signature)


class TermsRevision(Struct, frozen=True, omit_defaults=True):
    number: int  # from 1
    fingerprint: str  # of the whole terms, also where `terms` is only their public part
    release: str  # of the worker that recorded it
    terms: PrefixTerms
    # On `terms`, from a worker that runs on this revision though it was given other terms: how they differ,
    # and when it last said so, by its wall clock.
    unapplied: tuple[str, ...] = ()
    unapplied_at_s: float = 0


def dotted_keys(table: Mapping[str, Any]) -> dict[str, str]:
    """A TOML table as the two sides of each line of a file, such as `products.ZW.tick` and `0.25`."""

    def lines(table: Mapping[str, Any], above: str) -> Iterator[tuple[str, str]]:
        for key, value in table.items():
            path = above + (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _as_toml(key))
            is_table = isinstance(value, dict) and value
            yield from lines(value, f"{path}.") if is_table else [(path, _as_toml(value))]

    return dict(lines(table, ""))


def _as_toml(value: object) -> str:
    match value:
        case dict():
            return "{" + ", ".join(f"{key} = {text}" for key, text in dotted_keys(value).items()) + "}"
        case list():
            return "[" + ", ".join(map(_as_toml, value)) + "]"
        case date() | time():
            return value.isoformat()
    # JSON's strings and numbers are TOML's too, except that TOML escapes DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
