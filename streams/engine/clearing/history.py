"""What has happened to one account's lots in one symbol, kept in the order of time and not of arrival."""

from bisect import bisect_right
from datetime import date

from msgspec import Struct, field
from msgspec.structs import replace

from streams.model.message_types import NoticeAction
from streams.model.times import NEVER


class Reported(Struct, frozen=True, array_like=True, tag="r"):
    """A position record, or the nothing that a snapshot reports by omitting a symbol."""

    ts: int
    long: int
    short: int
    omitted: bool = False


class Processed(Struct, frozen=True, array_like=True, tag="m"):
    """Lots that our own processing took or delivered. Long lots that it took used up `day`'s notices."""

    ts: int
    long: int
    short: int
    day: date | None = None
    pending: int = 0


class Filled(Struct, frozen=True, array_like=True, tag="f"):
    """Lots bought, or if below zero sold. A cancel is the opposite, and has the time of what it `undoes`."""

    ts: int
    lots: int
    undoes: int = 0


class Notice(Struct, frozen=True, array_like=True, tag="n"):
    ts: int
    day: date
    action: NoticeAction
    lots: int
    correction: bool
    american: bool
    before_last_day: bool


Event = Reported | Processed | Filled | Notice


class Lots(Struct, array_like=True):
    """Lots held, and the notices that stand for them (02.A)."""

    long: int = 0
    short: int = 0
    exercising: dict[date, int] = field(default_factory=dict)  # by the day of the notice
    abandoned: int = 0
    pending: int = 0  # net futures that assignments still to come would deliver

    def apply(self, entry: Event) -> None:
        if isinstance(entry, Reported):
            self.long, self.short, self.pending = entry.long, entry.short, 0
        elif isinstance(entry, Filled):
            offset = min(abs(entry.lots), self.short if entry.lots > 0 else self.long)
            self.long += max(entry.lots, 0) - offset
            self.short += max(-entry.lots, 0) - offset
        elif isinstance(entry, Processed):
            self._take_back([day for day in self.exercising if day == entry.day], -entry.long)
            self.long, self.short = max(0, self.long + entry.long), max(0, self.short + entry.short)
            self.pending += entry.pending
        else:
            self._give(entry)
        self.cut_notices()

    def cut_notices(self) -> None:
        """A notice ends with its lots. Those without a notice go first, and then the abandoned ones."""
        if self.exercising:
            self._take_back(list(self.exercising), max(0, sum(self.exercising.values()) - self.long))
        if self.abandoned:
            self.abandoned = min(self.abandoned, self.long - sum(self.exercising.values()))

    def taken_up(self, notice: Notice) -> int:
        """The long lots that this notice cannot have."""
        exercising = sum(self.exercising.values())
        if notice.action == "exercise":
            return exercising
        return self.abandoned + exercising - sum(self.exercising[day] for day in self._open_days(notice))

    def _open_days(self, notice: Notice) -> list[date]:
        """An earlier day's early exercise may still wait for its settlement, but is past taking back."""
        return [day for day in self.exercising if day >= notice.day or not notice.american]

    def _give(self, notice: Notice) -> None:
        lots = min(notice.lots, self.long - self.taken_up(notice))
        if lots <= 0:
            return
        # Lots without an instruction are used first, and then the opposite instruction is overridden.
        # A correction is there to undo a mistake, so it overrides first.
        free = 0 if notice.correction else self.long - sum(self.exercising.values()) - self.abandoned
        overridden = max(0, lots - free)
        if notice.action == "exercise":
            self.abandoned -= min(overridden, self.abandoned)
            self.exercising[notice.day] = self.exercising.get(notice.day, 0) + lots
        elif notice.before_last_day:
            # Before expiry day it takes a notice back; only the rest stands against automatic exercise.
            self.abandoned += lots - self._take_back(self._open_days(notice), lots)
        else:
            self._take_back(self._open_days(notice), overridden)
            self.abandoned += lots

    def _take_back(self, days: list[date], lots: int) -> int:
        """Cancel up to `lots` of those days' exercise notices, latest first, and return how many."""
        taken = 0
        for day in sorted(days, reverse=True):
            part = min(lots - taken, self.exercising[day])
            taken += part
            self.exercising[day] -= part
            if not self.exercising[day]:
                del self.exercising[day]
        return taken


class History(Struct, array_like=True):
    """`entries`, applied in turn to `opening`, give the holding.

    Of equal times the later arrival is later, except that a position comes before a fill. `opening` sums up
    all that happened until `since`, which is 0 if nothing has been summed up. It may have later fills too,
    since those are also kept by their ids.
    """

    opening: Lots = field(default_factory=Lots)
    since: int = 0
    entries: list[Event] = field(default_factory=list)
    opening_reported: int = 0  # the time of the last position in `opening`, which includes all before it

    @property
    def latest(self) -> int:
        return max(self.since, self.entries[-1].ts) if self.entries else self.since

    @property
    def reported(self) -> int:
        """A position record from before this time cannot say what is held now."""
        return max([self.since, *(each.ts for each in self.entries if isinstance(each, Reported))])

    def add(self, entry: Event) -> None:
        if entry.ts < self.opening_reported and not isinstance(entry, Notice):
            return
        if isinstance(entry, Reported):
            # A row that a snapshot lacked by mistake is put back with its notices.
            self.entries = [each for each in self.entries if each != Reported(entry.ts, 0, 0, True)]
        place = bisect_right(self.entries, entry.ts, key=lambda each: each.ts)
        if isinstance(entry, Reported):
            fills = (at for at, each in enumerate(self.entries) if isinstance(each, Filled))
            place = next((at for at in fills if self.entries[at].ts == entry.ts), place)
        last = self.entries[place - 1] if place else None
        # One expiry can deliver the same future from hundreds of series.
        if (
            isinstance(entry, Processed)
            and isinstance(last, Processed)
            and (last.ts, last.day) == (entry.ts, entry.day)
        ):
            long, short = last.long + entry.long, last.short + entry.short
            self.entries[place - 1] = Processed(last.ts, long, short, last.day, last.pending + entry.pending)
        else:
            self.entries.insert(place, entry)

    def lots(self, until: Event | None = None, *, before: int = NEVER) -> Lots:
        """As they stand now, or as they stood just before one of the entries, or before a time."""
        lots = replace(self.opening, exercising=dict(self.opening.exercising))
        lots.cut_notices()
        for entry in self._in_effect():
            if entry is until or entry.ts >= before:
                break
            lots.apply(entry)
        return lots

    def with_entry(self, entry: Event) -> "History":
        trial = replace(self, entries=list(self.entries))
        trial.add(entry)
        return trial

    def _in_effect(self) -> list[Event]:
        """Notices from before the first that we know of the lots are for the lots first reported."""
        entries = _without_cancelled(self.entries)
        if self.since or self.opening.long or not entries or not isinstance(entries[0], Notice):
            return entries
        first = next((place for place, each in enumerate(entries) if not isinstance(each, Notice)), 0)
        return [entries[first], *entries[:first], *entries[first + 1 :]]

    def sum_up(self, *, through: int, keep: int) -> None:
        """Fold into `opening` the entries up to that time, and all but the last `keep`."""
        while self.entries and (len(self.entries) > keep or self.entries[0].ts <= through):
            self.entries = self._in_effect()
            if not self.entries:
                return
            entry = self.entries.pop(0)
            self.opening.cut_notices()
            self.opening.apply(entry)
            if not isinstance(entry, Filled):
                self.since = max(self.since, entry.ts)
            if isinstance(entry, Reported):
                self.opening_reported = max(self.opening_reported, entry.ts)

    def postpone(self, day: date, to: date) -> None:
        if lots := self.opening.exercising.pop(day, 0):
            self.opening.exercising[to] = self.opening.exercising.get(to, 0) + lots
        self.entries = [
            replace(each, day=to) if isinstance(each, Processed | Notice) and each.day == day else each
            for each in self.entries
        ]


def _without_cancelled(entries: list[Event]) -> list[Event]:
    """A cancelled fill never happened, and cut no notice, unless a position in between has counted it."""
    kept: list[Event] = []
    for entry in entries:
        if isinstance(entry, Filled) and entry.undoes and (fill := Filled(entry.undoes, -entry.lots)) in kept:
            place = kept.index(fill)
            if not any(isinstance(each, Reported) for each in kept[place:]):
                del kept[place]
                continue
        kept.append(entry)
    return kept
