"""Our chains and strikes on one trade date, held against the exchange's settlement report.

`Listings` is our side, read from Kafka or from a replay's folder, and `Report` is theirs. `compare` says what
each has that the other lacks, and which of that the report's own gaps explain.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, Final, Literal, NamedTuple

import orjson

from streams.feeds.entries import FeedEntry
from streams.model.errors import BadRecord, Failure, OtherProduct, quoted
from streams.model.instruments import Chain, Series, Spread
from streams.model.parser import RecordParser
from streams.model.prices import parse_price
from streams.model.records import Settlement
from streams.model.text import counted
from streams.model.times import parse_date, parse_time
from streams.model.topics import LADDERS, STATUS, STRIKES
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import expiry_day, is_consecutive, listing_order, terms_for
from streams.tools import published
from streams.tools.replay.topic_files import has_receipt

# Read in this order, the log has every change that a ladder shows, though a worker is writing both.
TOPICS: Final = (STATUS, LADDERS, STRIKES)

Allowance = Literal["sparse", "left_out"]
Outcome = Literal["agrees", "differs", "incomplete"]


class CannotCompare(Failure):
    """The message names the cause, and is fit to print."""


class Ladder(NamedTuple):
    strikes: set[int]
    adopted: set[int]  # those of them that a settlement of their own listed on that very day


class _Change(NamedTuple):
    day: date
    listed: bool  # or else delisted
    adopted: bool
    strikes: list[int]


class Listings:
    """Takes each topic's messages in their order, with or without tombstones.

    A ladder is only the present state, and retention may cut the start of the `strikes` log. So a strike's
    changes decide where the log has any, and the latest ladder decides for the rest.
    """

    def __init__(self, rulebook: Rulebook) -> None:
        self.reached: dict[str, date] = {}  # each product's latest trade date
        self._rulebook = rulebook
        self._names: dict[str, set[str]] = defaultdict(set)
        self._last_days: dict[str, date] = {}
        self._latest: dict[str, tuple[date, list[int]]] = {}
        self._changes: dict[str, list[_Change]] = defaultdict(list)
        self._log_starts: dict[str, date] = {}  # no change after this trade date has been dropped

    def take(self, message: Mapping[str, Any]) -> None:
        kind, product = message["type"], message["product"]
        if kind not in ("heartbeat", "status", "ladder", "strikes") or product in self._rulebook.left_out:
            return
        day = parse_date(message["trade_date"], "trade_date")
        if kind == "strikes":
            if product not in self._log_starts:
                written = self._rulebook.calendar.trade_date(parse_time(message["ts"]))
                self._log_starts[product] = date.min if int(message["seq"]) == 1 else written
            if message["action"] in ("listed", "delisted"):
                listed, adopted = message["action"] == "listed", message["trigger"] == "observed"
                change = _Change(day, listed, adopted, _prices(message["strikes"]))
                self._changes[message["chain"]].append(change)
                self._names[product].add(message["chain"])
            return
        self.reached[product] = max(day, self.reached.get(product, day))
        if kind == "status":
            self._last_days[message["chain"]] = parse_date(message["last_trading_day"], "last_trading_day")
        elif kind == "ladder":
            self._latest[message["chain"]] = day, _prices(message["strikes"])
            self._names[product].add(message["chain"])

    @property
    def products(self) -> set[str]:
        """Those that have ever had a strike."""
        return set(self._names)

    def at_odds(self) -> str | None:
        """A chain whose last ladder is not what its changes add up to. A whole replay has none."""
        for name in sorted(set().union(*self._names.values())):
            _, latest = self._latest.get(name, (date.max, []))
            if _as_of(date.max, [], self._changes[name]).strikes != set(latest):
                return name
        return None

    def on(self, product: str, day: date) -> dict[Chain, Ladder]:
        """The chains that traded on `day`, as they stood at its end. Raises `CannotCompare`."""
        found = {}
        for name in self._names.get(product, ()):
            chain, last_day = self._chain(name, day)
            if self._last_days.get(name, last_day) < day:
                continue
            changed_on, latest = self._latest.get(name, (date.max, []))
            if changed_on > day and self._log_starts.get(product, date.max) > day:
                raise CannotCompare(f"the strikes topic no longer goes back to {day} for {product}")
            ladder = _as_of(day, latest, self._changes[name])
            if ladder.strikes:
                found[chain] = ladder
        return found

    def _chain(self, name: str, day: date) -> tuple[Chain, date]:
        """With the rulebook's last day, which serves once the chain's status has been deleted."""
        try:
            chain = self._rulebook.symbols.parse(name, day.year)
        except (BadRecord, OtherProduct):
            chain = None
        if isinstance(chain, Chain) and (
            terms := terms_for(self._rulebook.product(chain.product, day), chain)
        ):
            return chain, expiry_day(self._rulebook.calendar, terms, chain)
        raise CannotCompare(
            f"we listed {quoted(name)}, which this rulebook does not have;"
            " give the --rule-set and --rulebook that listed it"
        )


def _prices(values: list[Any] | str) -> list[int]:
    """From CSV, a list is still its text."""
    listed = orjson.loads(values or "[]") if isinstance(values, str) else values
    return [parse_price(value, field="a strike") for value in listed]


def _as_of(day: date, latest: list[int], changes: list[_Change]) -> Ladder:
    listed = dict.fromkeys(latest, True)
    adopted: dict[int, bool] = {}
    for change in reversed(changes):
        listed.update(dict.fromkeys(change.strikes, not change.listed))
    for change in changes:
        if change.day <= day:
            listed.update(dict.fromkeys(change.strikes, change.listed))
            adopted.update(dict.fromkeys(change.strikes, change.adopted and change.day == day))
    strikes = {strike for strike, is_listed in listed.items() if is_listed}
    return Ladder(strikes, {strike for strike in strikes if adopted.get(strike)})


def read_folder(listings: Listings, folder: Path) -> None:
    """In either of `replay`'s formats. Raises `CannotCompare` or `OutputError`."""
    published.read_folder(folder, TOPICS, listings.take)
    if not has_receipt(folder) and (chain := listings.at_odds()):
        raise CannotCompare(
            f"{folder} has been cut short, or mixes two runs: its files disagree on the strikes of {chain}"
        )


@dataclass
class Report:
    day: date
    final: bool
    products: set[str]  # those with any settlement, a future's too
    strikes: dict[Chain, set[int]]  # a put or a call is enough
    faults: list[str]  # rows that could not be read


def read_report(entries: Iterable[FeedEntry], rulebook: Rulebook, day: date | None) -> Report:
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


@dataclass(frozen=True)
class ChainComparison:
    chain: Chain
    ours: set[int]  # less `adopted`
    theirs: set[int]
    adopted: set[int]  # theirs that we took from that day's settlements, and so prove nothing
    allowance: Allowance | None  # why the report may lack strikes that the exchange lists

    @property
    def only_ours(self) -> set[int]:
        return self.ours - self.theirs

    @property
    def only_theirs(self) -> set[int]:
        return self.theirs - self.ours

    @property
    def wrong(self) -> set[int]:
        """The strikes that we list and the exchange does not."""
        return set() if self.allowance else self.only_ours


@dataclass
class Comparison:
    day: date
    final: bool
    chains: list[ChainComparison] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)  # what should have been compared, and could not be
    not_listed: list[str] = field(default_factory=list)  # the report's products of which we had no chain

    @property
    def outcome(self) -> Outcome:
        if any(chain.wrong for chain in self.chains):
            return "differs"
        return "incomplete" if self.unchecked else "agrees"


def compare(report: Report, listings: Listings, rulebook: Rulebook, *, any_day: bool) -> Comparison:
    """Raises `CannotCompare` if no product can be compared.

    Without `any_day`, the report must be of a product's present trade date or the one before, so that a
    download that failed does not pass on the strength of an old file.
    """
    day = report.day
    result = Comparison(day, report.final)
    if unknown := sorted(listings.products - rulebook.products.keys()):
        raise CannotCompare(
            f"we listed {', '.join(unknown)}, which this rulebook does not have;"
            " give the --rule-set and --rulebook that listed them"
        )
    for product in rulebook.products:
        theirs = {chain: strikes for chain, strikes in report.strikes.items() if chain.product == product}
        try:
            ours = listings.on(product, day)
        except CannotCompare as error:
            result.unchecked.append(str(error))
            continue
        reached = listings.reached.get(product)
        # Only spread chains are so quiet that a report may leave out all of them.
        shown = theirs or (product in report.products and all(map(_is_spread, ours)))
        if not ours:
            if theirs:
                result.not_listed.append(product)
        elif reached is None or reached < day:
            result.unchecked.append(f"{product} has not reached {day}: its trade date is {reached}")
        elif reached > rulebook.calendar.next_business_day(day) and not any_day:
            result.unchecked.append(
                f"the report is old for {product}, whose trade date is {reached}"
                f" (--date {day} compares it all the same)"
            )
        elif not shown:
            result.unchecked.append(f"the report has no option of {product} (--products leaves one out)")
        else:
            for chain in sorted(ours.keys() | theirs.keys(), key=listing_order):
                ladder = ours.get(chain, Ladder(set(), set()))
                result.chains.append(_compare_chain(chain, ladder, theirs.get(chain, set()), rulebook, day))

    if not result.chains:
        causes = "; ".join(result.unchecked) or f"we had no chain of {', '.join(result.not_listed)} that day"
        raise CannotCompare(f"nothing can be compared with the report of {day}: {causes}")
    if not any(chain.ours and chain.theirs for chain in result.chains):
        result.unchecked.append("the report shows none of our chains")
    if report.faults:
        rows = counted(len(report.faults), "row")
        result.unchecked.append(f"{rows} of the report cannot be read, the first at {report.faults[0]}")
    return result


def _compare_chain(
    chain: Chain, ladder: Ladder, theirs: set[int], rulebook: Rulebook, day: date
) -> ChainComparison:
    adopted = ladder.adopted & theirs
    allowance: Allowance | None = None
    if not theirs:
        allowance = "left_out"
    elif _is_sparse(chain, theirs, rulebook, day):
        allowance = "sparse"
    return ChainComparison(chain, ladder.strikes - adopted, theirs, adopted, allowance)


def _is_spread(chain: Chain) -> bool:
    return isinstance(chain.underlying, Spread)


def _is_sparse(chain: Chain, strikes: Collection[int], rulebook: Rulebook, day: date) -> bool:
    """A spread's chain opens with an unbroken run of strikes (01.E). With no such run, it is not whole."""
    spec = rulebook.product(chain.product, day)
    terms = spec.spread_options
    if terms is None or not isinstance(chain.underlying, Spread):
        return False
    step = terms.consecutive_step if is_consecutive(spec, chain.underlying) else terms.longer_step
    run = range(2 * terms.strikes_each_side + 1)
    return not any(all(low + step * place in strikes for place in run) for low in strikes)
