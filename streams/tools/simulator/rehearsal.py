"""An expiry day of a few minutes that begins now, written as a rulebook file.

The worker has no part in the trick. It runs on the wall clock under this rulebook as under any other.
"""

import json
from collections.abc import Iterable
from datetime import date, time
from pathlib import Path
from typing import Final
from zoneinfo import ZoneInfo

from pydantic import SecretStr

from streams.engine.settings import WhoseBook
from streams.kafka.settings import Connection
from streams.model.times import MINUTE, SECOND, to_datetime
from streams.rulebook.book import Rulebook
from streams.rulebook.calendar import ONE_DAY
from streams.rulebook.loader import REHEARSAL
from streams.rules.expiry import milestones
from streams.tools.outputs import replacing
from streams.tools.simulator.timing import TradingDay

SHORTEST_S: Final = 60
DEFAULT_LENGTH_S: Final = 360
LONGEST_S: Final = 3600

# A rulebook's times are times of day, so the rehearsal must not meet midnight or a change of the clocks.
# At any instant one of these zones is well clear of both.
_ZONES: Final = (ZoneInfo("America/Chicago"), ZoneInfo("Asia/Tokyo"))
_CLEAR_HOURS: Final = range(4, 22)

# In twelfths of the length. The first two are for starting the worker and the feed.
_OPEN, _CLOSE, _DEADLINE, _FINAL_PROCESSING, _ROLL = 2, 6, 10, 11, 12


class Rehearsal:
    def __init__(self, now: int, length_s: int) -> None:
        self._begins, self._length_s = now - now % SECOND, length_s
        self._zone = next(zone for zone in _ZONES if to_datetime(now, zone).hour in _CLEAR_HOURS)
        self.day = to_datetime(now, self._zone).date()
        # Each has topics of its own, since state that was stored under one rulebook does not fit the next.
        self.prefix = f"{REHEARSAL}-{to_datetime(now):%Y%m%d-%H%M%S}."

    def write(
        self, folder: Path, built_in: Rulebook, connection: Connection, book: WhoseBook
    ) -> tuple[Path, Path]:
        """Returns the settings file, which every command is given, and the rulebook that it names."""
        settings, rulebook = folder / "settings.toml", folder / "rulebook.toml"
        given = connection.model_dump(exclude_defaults=True).items()
        values = {key: value for key, value in given if not isinstance(value, SecretStr)}
        values |= {key: value.absolute() for key, value in given if isinstance(value, Path)}
        values |= {"prefix": self.prefix, "rulebook": rulebook.name, "clock": "wall", "start": self.day}
        values |= {"rule_set": built_in.rule_set, "book": book}
        lines = ["# A rehearsal. Give this file to each command as --config.\n"]
        lines += (f"{key} = {json.dumps(values[key], default=str, ensure_ascii=False)}\n" for key in values)
        with replacing(folder, "strikeline-rehearsal", [settings.name, rulebook.name]) as files:
            files[settings.name].write("".join(lines).encode())
            files[rulebook.name].write(self.rulebook(built_in.products, built_in.amendments).encode())
        return settings, rulebook

    def rulebook(self, products: Iterable[str], amendments: Iterable[str]) -> str:
        """TOML, to lay over the built-in rulebook. Its `amendments` are named, to overrule their times."""
        has_room_for_a_call = self._at(_DEADLINE) - self._at(_CLOSE) >= 2 * MINUTE
        hours = "".join(f'{code}.hours = "{REHEARSAL}"\n' for code in products)
        amended = "".join(
            f"\n[amendments.{name}.option_defaults]\nexercise_deadline = {self._clock(_DEADLINE)}\n"
            for name in amendments
        )
        return f"""\
# A simulated day of {self._length_s} seconds. These are not the exchange's hours.

[calendar]
timezone = "{self._zone.key}"
roll = {self._clock(_ROLL)}
overrides = {{ {self.day} = "open", {self.day + ONE_DAY} = "open" }}

[hours.{REHEARSAL}]
timezone = "{self._zone.key}"
from.start = {{ day = [{self._clock(_OPEN)}, {self._clock(_CLOSE)}] }}

[option_defaults]
countdown_minutes = [1]
closing_call_minutes = {int(has_room_for_a_call)}
exercise_deadline = {self._clock(_DEADLINE)}
final_processing = {self._clock(_FINAL_PROCESSING)}

[products]
{hours}{amended}"""

    def _at(self, twelfths: int) -> int:
        return self._begins + self._length_s * twelfths // _ROLL * SECOND

    def _clock(self, twelfths: int) -> time:
        return to_datetime(self._at(twelfths), self._zone).time()


def timetable(rulebook: Rulebook, day: date) -> list[tuple[int, str]]:
    """What happens on a rehearsal's day, in order. All its products have the same hours."""
    code, spec = next(iter(rulebook.products.items()))
    calendar, sessions = rulebook.calendar, rulebook.sessions(code)
    terms = spec.options or spec.spread_options
    assert terms is not None
    phases = {step.phase: step.at for step in milestones(calendar, sessions, terms, day)}
    return [
        (sessions.day_open(day), "The session opens"),
        (sessions.close(day), "The close, which is the last for the chains that expire"),
        (TradingDay(rulebook, code, day).settles_at, "Settlements, and then exercise notices"),
        (phases["corrections"], "The exercise deadline"),
        (phases["expired"], "Final processing: exercises and assignments"),
        (calendar.roll(calendar.next_business_day(day)), "The roll to the next trade date"),
    ]
