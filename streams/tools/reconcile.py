"""Our chains and strikes on one trade date, held against the exchange's settlement report.

`Listings` is our side, read from Kafka or from a replay's folder, and `Report` is theirs. `compare` says what
each has that the other lacks, and which of that the report's own gaps explain.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, Final, Literal, NamedTuple

import orjson

from streams.feeds.entries import FeedEntry
from streams.model.errors import BadRecord, Failure, OtherProduct, quoted
from streams.model.instruments import RIGHTS, Chain, Series, Spread
from streams.model.parser import RecordParser
from streams.model.prices import parse_price
from streams.model.records import Settlement
from streams.model.text import counted
from streams.model.times import parse_date, parse_time
from streams.model.topics import LADDERS, STATUS, STRIKES
from streams.rulebook.book import Rulebook
from streams.rulebook.listing import expiry_day, listing_order, processing_terms, strike_step, terms_for
from streams.rulebook.products import ProductSpec
from streams.tools import published

# Read in this order, the log has every change that a ladder shows, though a worker is writing both.
TOPICS: Final = (STATUS, LADDERS, STRIKES)
_NOT_IN_RULEBOOK: Final = "which this rulebook does not have; give the --rule-set and --rulebook that did"
_MOST_UNPAIRED: Final = 0.1  # the share of a whole report's strikes that may lack a put or a call

Allowance = Literal["sparse", "left_out"]


class CannotCompare(Failure):
    """The message names the cause, and is fit to print."""


class Ladder(NamedTuple):
    strikes: set[int]
    adopted: set[int]  # those of them that only the exchange's own word had listed


class _Change(NamedTuple):
    day: date
    listed: bool  # or else delisted
    observed: bool
    strikes: set[int]


_NO_LADDER: Final = date.max, Ladder(set(), set())


class Listings:
    """Takes each topic's messages in their order, with or without tombstones.

    A ladder is only the present state, and retention may cut the start of the `strikes` log. So a strike's
    changes decide where the log has any, and the latest ladder decides for the rest.
    """

    def __init__(self, rulebook: Rulebook) -> None:
        self.reached: dict[str, date] = {}  # each product's latest trade date
        self._rulebook = rulebook
        self._last_days: dict[str, date] = {}
        self._latest: dict[str, tuple[date, Ladder]] = {}
        self.changes: dict[str, dict[str, list[_Change]]] = defaultdict(dict)  # by product and chain
        self._log_starts: dict[str, date] = {}  # no change after this trade date has been dropped

    def take(self, message: Mapping[str, Any]) -> None:
        kind, product = message["type"], message["product"]
        if kind not in ("heartbeat", "status", "ladder", "strikes") or product in self._rulebook.left_out:
            return
        day, name = parse_date(message["trade_date"], "trade_date"), message.get("chain", "")
        if kind != "strikes":
            self.reached[product] = max(day, self.reached.get(product, day))
        elif product not in self._log_starts:
            written = self._rulebook.calendar.trade_date(parse_time(message["ts"]))
            self._log_starts[product] = date.min if int(message["seq"]) == 1 else written
        if kind == "status":
            self._last_days[name] = parse_date(message["last_trading_day"], "last_trading_day")
        elif kind == "ladder":
            self._latest[name] = day, Ladder(_prices(message["strikes"]), _prices(message.get("adopted")))
            self.changes[product].setdefault(name, [])
        elif kind == "strikes" and message["action"] in ("listed", "delisted"):
            listed, observed = message["action"] == "listed", message["trigger"] == "observed"
            change = _Change(day, listed, observed, _prices(message["strikes"]))
            self.changes[product].setdefault(name, []).append(change)

    def read_folder(self, folder: Path) -> bool:
        """As `published.read_folder`. With no receipt, each ladder must be the sum of its changes."""
        if published.read_folder(folder, TOPICS, self.take):
            return True
        for name, changes in sorted(each for chains in self.changes.values() for each in chains.items()):
            if _as_of(date.max, set(), changes) != self._latest.get(name, _NO_LADDER)[1].strikes:
                cause = f"its files disagree on the strikes of {name}"
                raise CannotCompare(f"{folder} has been cut short, or mixes two runs: {cause}")
        return False

    def on(self, product: str, day: date) -> dict[Chain, Ladder]:
        """The chains that traded on `day`, as they stood at its end. Raises `CannotCompare`."""
        found = {}
        for name, changes in self.changes.get(product, {}).items():
            changed_on, latest = self._latest.get(name, _NO_LADDER)
            strikes = _as_of(day, latest.strikes, changes)
            # Once the ladder has moved on, our rules may since have called for what that day adopted.
            lately = [each.strikes for each in changes if each.observed and each.day == day < changed_on]
            ladder = Ladder(strikes, strikes & latest.adopted.union(*lately))
            chain, last_day = self._chain(name, day, is_ours=ladder.adopted != strikes)
            if self._last_days.get(name, last_day) < day:
                continue
            if changed_on > day and self._log_starts.get(product, date.max) > day:
                raise CannotCompare(f"the strikes topic no longer goes back to {day} for {product}")
            if strikes:
                found[chain] = ladder
        return found

    def _chain(self, name: str, day: date, *, is_ours: bool) -> tuple[Chain, date]:
        """With the rulebook's last day, which serves once the chain's status has been deleted."""
        with suppress(BadRecord, OtherProduct):
            if isinstance(chain := self._rulebook.symbols.parse(name, day.year), Chain):
                spec = self._rulebook.product(chain.product, day)
                if terms := terms_for(spec, chain) if is_ours else processing_terms(spec, chain):
                    return chain, expiry_day(self._rulebook.calendar, terms, chain)
        raise CannotCompare(f"we listed {quoted(name)}, {_NOT_IN_RULEBOOK}")


def _prices(values: list[Any] | str | None) -> set[int]:
    """From CSV, a list is still its text."""
    listed = orjson.loads(values) if values and isinstance(values, str) else values
    return {parse_price(value, field="a strike") for value in listed or ()}


def _as_of(day: date, latest: set[int], changes: list[_Change]) -> set[int]:
    """Takes all the changes back, and then makes those up to `day` again."""
    strikes = set(latest)
    for change in reversed(changes):
        (strikes.difference_update if change.listed else strikes.update)(change.strikes)
    for change in changes:
        if change.day <= day:
            (strikes.update if change.listed else strikes.difference_update)(change.strikes)
    return strikes


class Report(NamedTuple):
    day: date
    settlements: list[Settlement]  # of that day
    faults: list[str]  # rows that could not be read


def read_report(entries: Iterable[FeedEntry], rulebook: Rulebook, day: date | None) -> Report:
    """`day` picks one from a file of several. Raises `CannotCompare` if it has no series of that day."""
    parser, settlements, faults = RecordParser(rulebook.symbols), [], []
    for *_, line, _, _, payload, fault in entries:
        try:
            if fault:
                raise BadRecord(fault[0], fault[1])
            with suppress(OtherProduct):
                if isinstance(record := parser.parse(payload), Settlement):
                    settlements.append(record)
        except BadRecord as error:
            faults.append(f"line {line}: {error.detail}")
    days = sorted({each.trade_date for each in settlements if isinstance(each.symbol, Series)})
    if not days:
        first = f" Its first unreadable row is at {faults[0]}" if faults else ""
        raise CannotCompare(f"the report settles no option of {', '.join(rulebook.products)}.{first}")
    covered = str(days[0]) if len(days) == 1 else f"{len(days)} days from {days[0]} to {days[-1]}"
    if day is None and len(days) > 1:
        raise CannotCompare(f"the report is of {covered}; choose one with --date")
    if day is not None and day not in days:
        raise CannotCompare(f"the report is of {covered}, and has no option of {day}")
    day = day or days[0]
    return Report(day, [each for each in settlements if each.trade_date == day], faults)


class ChainComparison:
    def __init__(self, chain: Chain, ladder: Ladder, theirs: set[int], allowance: Allowance | None) -> None:
        self.chain, self.theirs = chain, theirs
        self.allowance = allowance  # why the report may lack strikes that the exchange lists
        self.adopted = ladder.adopted & theirs  # we took them from the exchange, so they prove nothing
        self.ours = ladder.strikes - self.adopted
        self.only_ours, self.only_theirs = self.ours - theirs, theirs - self.ours
        self.wrong = set() if allowance else self.only_ours


@dataclass
class Comparison:
    day: date
    final: bool
    chains: list[ChainComparison] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)  # what should have been compared, and could not be
    not_listed: list[str] = field(default_factory=list)  # the report's products of which we had no chain

    @property
    def outcome(self) -> Literal["agrees", "differs", "incomplete"]:
        if any(chain.wrong for chain in self.chains):
            return "differs"
        return "incomplete" if self.unchecked else "agrees"


def compare(report: Report, listings: Listings, rulebook: Rulebook, *, any_day: bool) -> Comparison:
    """Raises `CannotCompare` if no product can be compared.

    Without `any_day`, the report must be of a product's present trade date or the one before, so that a
    download that failed does not pass on the strength of an old file.
    """
    day = report.day
    result = Comparison(day, all(each.final for each in report.settlements))
    if unknown := sorted(listings.changes.keys() - rulebook.products.keys()):
        raise CannotCompare(f"we listed {', '.join(unknown)}, {_NOT_IN_RULEBOOK}")
    for product in rulebook.products:
        try:
            ours = listings.on(product, day)
        except CannotCompare as error:
            result.unchecked.append(str(error))
            continue
        reached, own = listings.reached.get(product), [x for x in report.settlements if x.product == product]
        series = {each.symbol: each.open_interest for each in own if isinstance(each.symbol, Series)}
        # Only spread chains are so quiet that a report may leave out all of them.
        may_be_quiet = all(map(_is_spread, ours)) and own
        if all(ladder.strikes == ladder.adopted for ladder in ours.values()):
            result.not_listed += [product] if series else []
        elif reached is None or reached < day:
            result.unchecked.append(f"{product} has not reached {day}: its trade date is {reached}")
        elif reached > rulebook.calendar.next_business_day(day) and not any_day:
            cure = f"--date {day} compares it all the same"
            result.unchecked.append(f"the report is old for {product}, which is at {reached} ({cure})")
        elif not (series or may_be_quiet):
            result.unchecked.append(f"the report has no option of {product} (--products leaves one out)")
        else:
            _compare_chains(result, ours, series, rulebook.product(product, day))

    if not result.chains:
        causes = "; ".join(result.unchecked) or f"we had no chain of {', '.join(result.not_listed)} that day"
        raise CannotCompare(f"nothing can be compared with the report of {day}: {causes}")
    if not any(chain.ours and chain.theirs for chain in result.chains):
        result.unchecked.append("the report shows none of our chains")
    if report.faults:
        rows = counted(len(report.faults), "row")
        result.unchecked.append(f"{rows} of the report cannot be read, the first at {report.faults[0]}")
    return result


def _compare_chains(
    result: Comparison, ours: dict[Chain, Ladder], series: dict[Series, int | None], spec: ProductSpec
) -> None:
    theirs: dict[Chain, set[int]] = defaultdict(set)
    for each in series:  # a put or a call is enough
        theirs[each.chain].add(each.strike)
    if only_active := _shows_only_active({x: lots for x, lots in series.items() if not _is_spread(x.chain)}):
        code = next(iter(series)).product
        result.unchecked.append(f"the report shows only {code}'s active strikes, so none can be found wrong")
    for chain in sorted(ours.keys() | theirs.keys(), key=listing_order):
        is_sparse = only_active or _lacks_opening_run(chain, theirs[chain], spec)
        allowance: Allowance | None = "left_out" if not theirs[chain] else "sparse" if is_sparse else None
        result.chains.append(ChainComparison(chain, ours.get(chain, _NO_LADDER[1]), theirs[chain], allowance))


def _is_spread(chain: Chain) -> bool:
    return isinstance(chain.underlying, Spread)


def _shows_only_active(series: dict[Series, int | None]) -> bool:
    """A whole report has series that nobody holds. If it does not say, it has each strike's put and call."""
    if figures := set(series.values()) - {None}:
        return 0 not in figures
    calls, puts = ({(s.chain, s.strike) for s in series if s.right == right} for right in RIGHTS)
    return bool(calls and puts) and len(calls ^ puts) > _MOST_UNPAIRED * len(calls | puts)


def _lacks_opening_run(chain: Chain, strikes: set[int], spec: ProductSpec) -> bool:
    """A spread's chain opens with an unbroken run of strikes (01.E). With no such run, it is not whole."""
    terms = spec.spread_options
    if terms is None or not isinstance(chain.underlying, Spread):
        return False
    step, run = strike_step(spec, terms, chain.underlying), range(2 * terms.strikes_each_side + 1)
    return not any(all(low + step * place in strikes for place in run) for low in strikes)
