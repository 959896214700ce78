"""The format of stored state: the envelope around each value, and the forms of what compiled code keeps.

Other forms stand beside their parts. These cannot, because compiling a module erases its annotations.
"""

from collections.abc import Mapping
from datetime import date
from typing import Any, Final

import msgspec
from msgspec import Struct

from streams.model.errors import Failure, printable
from streams.model.message_types import BandState
from streams.rulebook.book import DEFAULT_RULE_SET
from streams.rulebook.calendar import SessionState
from streams.rules.premiums import Band

SNAPSHOT_VERSION: Final = 3
START_AFRESH = "start afresh under a new --prefix, and publish the latest settlements and positions there"

# `<product>/<table>[/<row>]` to JSON. None: the key is gone.
Changes = dict[str, bytes | None]

# A verdict is stored as two arrays: the fields that echo its record, and those that answer it.
StoredVerdict = tuple[tuple[Any, ...], tuple[Any, ...]]
ECHOED_FIELDS: Final[dict[str, tuple[str, ...]]] = {  # after `of` and `id`
    "order": ("series", "quantity", "premium", "cabinet", "account", "side"),
    "instruction": ("account", "series", "action", "quantity", "ground", "approved_by"),
    "assignment": ("account", "member", "series", "quantity", "trade_date"),
    "command": ("operator", "action", "chain", "strike", "price", "date", "symbol", "through"),
}
_ANSWER: Final[tuple[str, ...]] = ("accepted", "reason", "detail", "rule")
ANSWER_FIELDS: Final = dict.fromkeys(ECHOED_FIELDS, _ANSWER) | {"order": (*_ANSWER, "premium_due", "band")}


class SnapshotError(Failure):
    """Stored state that this release cannot open. The message says what to do."""


class Core(Struct, kw_only=True):
    """A product's day, and its last `seq` on each topic but `spreads`."""

    rule_set: str = DEFAULT_RULE_SET
    trade_date: date
    session: SessionState
    halted: bool
    not_open: list[date] = []
    has_had_record: bool
    last_heartbeat: int
    views_pending: bool
    seq: dict[str, int]
    made_under: str = ""  # a digest of the rulebook and the settings. Released state has none


class Now(Struct, array_like=True):
    """What every tick changes. This and the next two forms are arrays, since every commit writes them."""

    now: int
    spreads_seq: int
    since_last_tick: int
    since_tick_stamp: int


class StoredBook(Struct, array_like=True, omit_defaults=True):
    bid: int | None
    ask: int | None
    bid_size: int | None
    ask_size: int | None
    quote_ts: int
    stale: bool
    last: int | None
    trade_ts: int
    volume: int
    unsized: bool
    last_id: str | None = None


class StoredOutlet(Struct, array_like=True):
    """When a key of `spreads` may next be published, and the values that it last had."""

    window_ends: int
    values: list[int | None]


class ChainBands(Struct):
    """A chain's bands by series, and the state of every other series."""

    others: BandState
    limited: dict[str, Band]


class _Envelope(Struct):
    version: int
    state: Any


def seal(state: object) -> bytes:
    return msgspec.json.encode(_Envelope(SNAPSHOT_VERSION, state))


def unseal(key: str, value: bytes) -> object:
    return open_envelope(key, value)[1]


def open_envelope(key: str, value: bytes) -> tuple[int, Any]:
    """Returns a value's format version and its state. Raises `SnapshotError`, as for a newer format."""
    try:
        envelope = msgspec.json.decode(value, type=_Envelope)
    except ValueError as error:
        raise not_ours(key, error) from None
    if envelope.version > SNAPSHOT_VERSION:
        raise SnapshotError(
            f"the stored state under {key!r} has format version {envelope.version}, and this release reads"
            f" up to {SNAPSHOT_VERSION}. Run the newer Strikeline that wrote it; state cannot be downgraded."
        )
    return envelope.version, envelope.state


def not_ours(key: str, error: Exception) -> SnapshotError:
    return SnapshotError(
        f"the stored state under {key!r} is not Strikeline's ({printable(str(error))}). Only workers may"
        " write to the state topic: put back the key's previous value, or start afresh under a new prefix."
    )


def check_rule_set(record: Mapping[str, Any], wanted: str) -> None:
    """Refuses a product's `core` or a partition's `offsets` that was written under another rule set."""
    stored = printable(str(record.get("rule_set", DEFAULT_RULE_SET)))
    if stored != wanted:
        raise SnapshotError(
            f"the stored state was written under the rule set {stored}, and this is {wanted}. Strikes that"
            f" are listed cannot be taken back, so a prefix keeps its rule set. Go on with"
            f" --rule-set {stored}. To change over, {START_AFRESH}; then move the subscribers."
        )
