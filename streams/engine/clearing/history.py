"""What has happened to one account's lots in one symbol, kept in the order of time and not of arrival."""
# Compiled with mypyc.

from datetime import date
from typing import Final

from msgspec.structs import replace

from streams.engine.clearing import forms
from streams.engine.clearing.forms import Event, Filled, Notice, Processed, Reported
from streams.engine.clearing.groups import tally
from streams.model.times import NEVER

_MAX_ENTRIES: Final = 32


class Lots:
    """Lots held, and the notices that stand for them (02.A): of one holding, or the sum of several."""

    def __init__(self, stored: forms.StoredLots = forms.NO_LOTS) -> None:
        self.long = stored[0]
        self.short = stored[1]
        self.exercising = stored[2]  # by the day of the notice. It is shared, so only `notice` changes it
        self.abandoned = stored[3]
        self.pending = stored[4]  # net futures that assignments still to come would deliver

    def stored(self) -> forms.StoredLots:
        return self.long, self.short, self.exercising, self.abandoned, self.pending

    def become(self, other: "Lots") -> None:
        self.long, self.short, self.exercising, self.abandoned, self.pending = other.stored()

    def add(self, other: "Lots", times: int) -> None:
        self.long += times * other.long
        self.short += times * other.short
        self.abandoned += times * other.abandoned
        self.pending += times * other.pending
        for day, lots in other.exercising.items():
            self.notice(day, times * lots)

    def notice(self, day: date, more: int) -> None:
        self.exercising = self.exercising.copy()
        tally(self.exercising, day, more)

    @property
    def is_flat(self) -> bool:
        return not (self.long or self.short or self.pending)

    @property
    def net(self) -> int:
        return self.long - self.short + self.pending

    @property
    def noticed(self) -> int:
        """The long lots with a notice to exercise."""
        return sum(self.exercising.values()) if len(self.exercising) > 0 else 0

    def apply(self, entry: Event) -> None:
        if isinstance(entry, Reported):
            self.long, self.short, self.pending = entry.long, entry.short, 0
        elif isinstance(entry, Filled):
            offset = min(abs(entry.lots), self.short if entry.lots > 0 else self.long)
            self.long += max(entry.lots, 0) - offset
            self.short += max(-entry.lots, 0) - offset
        elif isinstance(entry, Processed):
            if entry.day in self.exercising:
                self._take_back([entry.day], -entry.long)
            self.long, self.short = max(0, self.long + entry.long), max(0, self.short + entry.short)
            self.pending += entry.pending
        else:
            self._give(entry)
        self.cut_notices()

    def cut_notices(self) -> None:
        """A notice ends with its lots. Those without a notice go first, and then the abandoned ones."""
        if self.noticed > self.long:
            self._take_back(list(self.exercising), self.noticed - self.long)
        self.abandoned = min(self.abandoned, self.long - self.noticed)

    def taken_up(self, notice: Notice) -> int:
        """The long lots that this notice cannot have."""
        if notice.action == "exercise":
            return self.noticed
        return self.abandoned + self.noticed - sum(self.exercising[day] for day in self._open_days(notice))

    def _open_days(self, notice: Notice) -> list[date]:
        """An earlier day's early exercise may still wait for its settlement, but is past taking back."""
        return [day for day in self.exercising if day >= notice.day or not notice.american]

    def _give(self, notice: Notice) -> None:
        lots = min(notice.lots, self.long - self.taken_up(notice))
        if lots <= 0:
            return
        # Lots without an instruction are used first, and then the opposite instruction is overridden.
        # A correction is there to undo a mistake, so it overrides first.
        free = 0 if notice.correction else self.long - self.noticed - self.abandoned
        overridden = max(0, lots - free)
        if notice.action == "exercise":
            self.abandoned -= min(overridden, self.abandoned)
            self.notice(notice.day, lots)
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
            self.notice(day, -part)
        return taken


class History:
    """`entries`, applied in turn to `opening`, give the holding.

    Of equal times the later arrival is later, except that a position comes before a fill. `opening` sums up
    all that happened until `since`, which is 0 if nothing has been summed up. It may have later fills too,
    since those are also kept by their ids.
    """

    def __init__(self, stored: forms.StoredHistory = forms.NO_HISTORY) -> None:
        self.opening = stored[0]
        self.since = stored[1]
        self.entries = stored[2].copy()
        self.opening_reported = stored[3]  # the time of the last position in `opening`

    def stored(self) -> forms.StoredHistory:
        return self.opening, self.since, self.entries, self.opening_reported

    @property
    def latest(self) -> int:
        return max(self.since, self.entries[-1].ts) if self.entries else self.since

    @property
    def reported(self) -> int:
        """A position record from before this time cannot say what is held now."""
        for entry in reversed(self.entries):
            if isinstance(entry, Reported):
                return max(self.since, entry.ts)
        return self.since

    def add(self, entry: Event) -> None:
        if entry.ts < self.opening_reported and not isinstance(entry, Notice):
            return  # that position includes all before it
        place = len([each for each in self.entries if each.ts <= entry.ts])
        last = self.entries[place - 1] if place and self.entries[place - 1].ts == entry.ts else None
        if isinstance(entry, Reported):
            fills = [at for at, e in enumerate(self.entries) if isinstance(e, Filled) and e.ts == entry.ts]
            self.entries.insert(fills[0] if fills else place, entry)
            # A row that a snapshot lacked by mistake is put back with its notices.
            omission = Reported(entry.ts, 0, 0, True)
            self.entries = [each for each in self.entries if each is entry or each != omission]
        elif isinstance(entry, Processed) and isinstance(last, Processed) and last.day == entry.day:
            long, short = last.long + entry.long, last.short + entry.short
            self.entries[place - 1] = Processed(last.ts, long, short, last.day, last.pending + entry.pending)
        else:
            self.entries.insert(place, entry)

    def with_entry(self, entry: Event) -> "History":
        trial = History(self.stored())
        trial.add(entry)
        return trial

    def lots(self, until: Event | None = None, *, before: int = NEVER) -> Lots:
        """As they stand now, or as they stood just before one of the entries, or before a time."""
        lots = Lots(self.opening)
        lots.cut_notices()
        for entry in self._in_effect():
            if entry is until or entry.ts >= before:
                break
            lots.apply(entry)
        return lots

    def _in_effect(self) -> list[Event]:
        """Notices from before the first that we know of the lots are for the lots first reported."""
        entries = _without_cancelled(self.entries)
        if self.since or self.opening[0] or not entries or not isinstance(entries[0], Notice):
            return entries
        first = next((place for place, each in enumerate(entries) if not isinstance(each, Notice)), 0)
        return [entries[first], *entries[:first], *entries[first + 1 :]]

    def sum_up(self, through: int) -> None:
        """Folds into `opening` the entries up to that time, and those for which there is no room."""
        while self.entries and (len(self.entries) > _MAX_ENTRIES or self.entries[0].ts <= through):
            self.entries = self._in_effect()
            if not self.entries:
                return
            opening, entry = self.lots(before=0), self.entries.pop(0)
            opening.apply(entry)
            self.opening = opening.stored()
            if not isinstance(entry, Filled):
                self.since = max(self.since, entry.ts)
            if isinstance(entry, Reported):
                self.opening_reported = max(self.opening_reported, entry.ts)

    def postpone(self, day: date, to: date) -> None:
        opening, lots = Lots(self.opening), self.opening[2].get(day, 0)
        opening.notice(day, -lots)
        opening.notice(to, lots)
        self.opening = opening.stored()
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
