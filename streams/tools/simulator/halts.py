"""An operator who now and then halts a product for a part of its session (Rule 701)."""

from collections.abc import Iterator
from datetime import date
from random import Random
from typing import Final

from streams.tools.simulator.hours import TradingDay
from streams.tools.simulator.wire import Timed, timed

_CHANCE_A_DAY: Final = 0.15
_PARTS_OF_A_DAY: Final = 20  # a halt lasts about one


def halts(code: str, day: date, hours: TradingDay, random: Random) -> Iterator[Timed]:
    if random.random() >= _CHANCE_A_DAY:
        return
    first = random.randrange(_PARTS_OF_A_DAY - 1)
    instants = list(hours.instants(_PARTS_OF_A_DAY, random))[first:]
    for action, ts in zip(("halt", "resume"), instants, strict=False):
        name = f"{code}-{day:%Y%m%d}-{action}"
        yield timed("command", ts, id=name, operator="simulator", product=code, action=action)
