"""The forms in which the book is stored. They stand here because compiling a module erases annotations."""

from datetime import date
from typing import Final, NamedTuple

from msgspec import Struct

from streams.model.instruments import Future, MiniFuture, Series
from streams.model.message_types import DeltaSource, NoticeAction
from streams.model.times import NEVER

Held = Future | MiniFuture | Series


class Reported(Struct, frozen=True, array_like=True, gc=False, tag="r"):
    """A position record, or the nothing that a snapshot reports by omitting a symbol."""

    ts: int
    long: int
    short: int
    omitted: bool = False


class Processed(Struct, frozen=True, array_like=True, gc=False, tag="m"):
    """Lots that our own processing took or delivered. Long lots that it took used up `day`'s notices."""

    ts: int
    long: int
    short: int
    day: date | None = None
    pending: int = 0


class Filled(Struct, frozen=True, array_like=True, gc=False, tag="f"):
    """Lots bought, or if below zero sold. A cancel is the opposite, and has the time of what it `undoes`."""

    ts: int
    lots: int
    undoes: int = 0


class Notice(Struct, frozen=True, array_like=True, gc=False, tag="n"):
    ts: int
    day: date
    action: NoticeAction
    lots: int
    correction: bool
    american: bool
    before_last_day: bool


Event = Reported | Processed | Filled | Notice
# The attributes of `Lots` and of `History`, in their order.
StoredLots = tuple[int, int, dict[date, int], int, int]
StoredHistory = tuple[StoredLots, int, list[Event], int]
StoredHolding = tuple[StoredHistory, int, tuple[int, ...]]  # with its `batch` and its `row`

NO_LOTS: Final[StoredLots] = (0, 0, {}, 0, 0)
NO_HISTORY: Final[StoredHistory] = (NO_LOTS, 0, [], 0)


class KnownFill(Struct, frozen=True, array_like=True, gc=False):
    """A fill, remembered so that it counts once and can be cancelled. With only its cancel it has no lots."""

    account: str
    symbol: str
    id: str
    ts: int = 0
    lots: int = 0  # sold, if below zero
    cancelled: int = NEVER

    @property
    def key(self) -> str:
        return f"{self.symbol}/{len(self.account)}/{self.account}/{self.id}"

    @property
    def moves(self) -> list[Filled]:
        """The fill and its cancel as entries of a history, as far as they have come."""
        both = [Filled(self.ts, self.lots), Filled(max(self.ts, self.cancelled), -self.lots, self.ts)]
        return both[: 0 if not self.lots else 1 if self.cancelled == NEVER else 2]


class Account(Struct, omit_defaults=True, gc=False):
    name: str
    member: str
    owner: str
    member_since: int = 0  # the time of the position record that gave it
    owner_since: int = 0
    covered_at: int = 0  # the time of its latest position, or of a snapshot that names it
    snapshot_at: int = 0  # of the latest snapshot that names it
    # Its latest positions of one time are a batch, which waits for a snapshot to say that they were its rows.
    batch: int = 0  # counts up
    batch_at: int = 0  # 0 once a snapshot has taken it
    batch_rows: int = 0
    is_first_load: bool = False

    @property
    def is_tied(self) -> bool:
        """Whether it has a member or an owner other than itself."""
        return self.member != self.name or self.owner != self.name


class Delta(NamedTuple):
    value: int  # millionths; a put's is negative
    source: DeltaSource


class Prices(NamedTuple):
    """The final settlements on which a chain's day is processed."""

    underlying: int
    nearby: int  # the underlying's first leg
