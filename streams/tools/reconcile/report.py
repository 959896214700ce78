"""The exchange's side: the strikes that its report settles on one trade date."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date

from streams.feeds.entries import FeedEntry
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import Chain, Series
from streams.model.parser import RecordParser
from streams.model.records import Settlement
from streams.rulebook.book import Rulebook
from streams.tools.reconcile.errors import CannotCompare


@dataclass
class Report:
    day: date
    final: bool
    products: set[str]  # those with any settlement, a future's too
    strikes: dict[Chain, set[int]]  # a put or a call is enough
    faults: list[str] = field(default_factory=list)  # rows that could not be read


def read_report(entries: Iterable[FeedEntry], rulebook: Rulebook, day: date | None = None) -> Report:
    """`day` picks one from a file of several. Raises `CannotCompare` if it has no series of that day."""
    parser = RecordParser(rulebook.symbols)
    by_day: dict[date, list[Settlement]] = defaultdict(list)
    faults = []
    for *_, line, _, _, payload, fault in entries:
        try:
            if fault:
                raise BadRecord(fault[0], fault[1])
            record = parser.parse(payload)
        except BadRecord as error:
            faults.append(f"line {line}: {error.detail}")
        except OtherProduct:
            continue
        else:
            if isinstance(record, Settlement) and record.product in rulebook.products:
                by_day[record.trade_date].append(record)

    days = sorted(each for each in by_day if any(isinstance(s.symbol, Series) for s in by_day[each]))
    if not days:
        first = f" Its first unreadable row is at {faults[0]}" if faults else ""
        raise CannotCompare(f"the report settles no option of {', '.join(rulebook.products)}.{first}")
    covered = str(days[0]) if len(days) == 1 else f"{len(days)} days from {days[0]} to {days[-1]}"
    if day is None and len(days) > 1:
        raise CannotCompare(f"the report is of {covered}; choose one with --date")
    if day is not None and day not in days:
        raise CannotCompare(f"the report is of {covered}, and has no option of {day}")

    day = day or days[0]
    strikes: dict[Chain, set[int]] = defaultdict(set)
    for record in by_day[day]:
        if isinstance(record.symbol, Series):
            strikes[record.symbol.chain].add(record.symbol.strike)
    final = all(record.final for record in by_day[day])
    return Report(day, final, {record.product for record in by_day[day]}, dict(strikes), faults)
