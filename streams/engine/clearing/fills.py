"""The fills of the last ten business days, by their ids, so that each counts once and can be cancelled."""

from msgspec import Struct

from streams.engine.clearing.forms import Filled
from streams.engine.clearing.groups import remove_from_group
from streams.engine.common.context import Context
from streams.model.errors import BadRecord
from streams.model.pauses import pause
from streams.model.records import Fill, FillCancel
from streams.model.times import NEVER


class KnownFill(Struct, frozen=True, array_like=True):
    """It has no lots while only its cancel has come."""

    account: str
    symbol: str
    id: str
    ts: int = 0
    lots: int = 0  # sold, if below zero
    cancelled: int = NEVER

    @property
    def holding(self) -> str:
        """The key of its holding."""
        return f"{self.symbol}/{self.account}"

    @property
    def key(self) -> str:
        return f"{self.symbol}/{len(self.account)}/{self.account}/{self.id}"

    @property
    def moves(self) -> list[Filled]:
        """The fill and its cancel as entries of a history, as far as they have come."""
        both = [Filled(self.ts, self.lots), Filled(max(self.ts, self.cancelled), -self.lots, self.ts)]
        return both[: 0 if not self.lots else 1 if self.cancelled == NEVER else 2]


class Fills:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._table = context.store.converted(
            "fill", str, KnownFill, lambda fill: fill, self._index, watched=False
        )
        self.by_holding: dict[str, dict[str, KnownFill]] = {}  # and by id

    def after(self, record: Fill | FillCancel) -> tuple[KnownFill, list[Filled]]:
        """Returns a fill as this record leaves it, and the moves that are new. Raises `BadRecord`."""
        names, most = (record.account, record.symbol.name, record.id), self._context.settings.max_positions
        known = self._table.rows.get(KnownFill(*names).key)
        if known is None and len(self._table.rows) >= most:
            raise BadRecord("too_many", f"{record.product} remembers fills up to the limit of {most:,}")
        known = known or KnownFill(*names)
        if isinstance(record, FillCancel):
            cancelled = record.ts if known.cancelled == NEVER else known.cancelled
            fill = KnownFill(*names, known.ts, known.lots, cancelled)
        else:
            lots = record.quantity if record.side == "buy" else -record.quantity
            if known.lots not in (0, lots):
                detail = f"the account's fill with this id was for {known.lots:+} lots"
                raise BadRecord("duplicate_id", f"{detail}; to correct it, cancel it and use a new id")
            fill = KnownFill(*names, known.ts or record.ts, lots, known.cancelled)
        return fill, fill.moves[len(known.moves) :]

    def remember(self, fill: KnownFill) -> None:
        self._table.update(fill.key, self._index(fill.key, fill))

    def forget_before(self, ts: int) -> list[KnownFill]:
        """Drops the fills whose last record is older, and returns those that had lots."""
        old = []
        for fill in list(self._table.rows.values()):
            pause()
            if (fill.moves[-1].ts if fill.lots else fill.cancelled) < ts:
                self._table.remove(fill.key)
                remove_from_group(self.by_holding, fill.holding, fill.id)
                old.append(fill)
        return [fill for fill in old if fill.lots]

    def _index(self, key: str, fill: KnownFill) -> KnownFill:
        self.by_holding.setdefault(fill.holding, {})[fill.id] = fill
        return fill
