"""Says in plain words why something was decided, with the rule and the input records behind it."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import islice
from typing import Any, Final, NamedTuple

import orjson
from pydantic import SecretStr

from streams.kafka.topics import partition_of
from streams.model import records as r
from streams.model import topics
from streams.model.errors import BadRecord, OtherProduct
from streams.model.instruments import RIGHTS, Chain, Future, Instrument, Series, Spread
from streams.model.prices import parse_price, to_number
from streams.model.text import counted
from streams.model.times import parse_time, to_datetime
from streams.rulebook.book import Rulebook
from streams.tools.archive.files import Archive, ArchiveError
from streams.tools.archive.rederive import setups_of
from streams.tools.archive.search import Event, Fields, Search

_MOST_VERDICTS: Final = 10
_STRIKE_CAUSES: Final = {
    "commencement": "the chain commenced, around a previous settlement of {price}",
    "settlement": "the previous settlement of {price} called for it",
    "sale": "the spread traded at {price}, at or past an edge of the ladder",
    "implied": "the legs implied a price of {price}, at or past an edge of the ladder",
    "propagated": "a price of {price} added it to {source_chain}, and it fits this chain's grid",
    "observed": "the exchange gave a settlement for it, and so must have listed it",
    "operator": "{operator} gave a command",
    "bust": "the exchange busted the trade that had called for it",
}
_BANDS: Final = {
    "limited": "could trade from {low} to {high}, within a daily limit of {limit} of its settlement of"
    " {reference}. The limit's source was `{limit_source}`",
    "lifted": "had no premium limit, since it was the last trading day",
    "none": "had no premium limit",
    "no_reference": "had no band, for want of a settlement premium from the previous business day",
}
_OUTCOMES: Final = {
    "exercise": "exercised {lots}: {by_notice} by notice, and {rest} automatically as in the money",
    "lapse": "let {lots} lapse: {by_notice} abandoned by notice, and {rest} not in the money",
    "assignment": "was assigned {lots}",
    "pending_assignment": "had {lots} in the money that waited for the clearing house's assignment",
    "assignment_reversed": "had the assignment of {lots} taken back",
    "corrected_outcome": "held {lots} long and {short} short that would have ended otherwise on the corrected"
    " settlement of {corrected_settlement}, and nothing was taken back",
}


class Statement(NamedTuple):
    """One message in words, and the records that it followed from."""

    message: Fields
    words: str
    records: Sequence[Event] = ()


def archived_rulebook(archive: Archive) -> tuple[Rulebook, int]:
    """The archive's latest rulebook, and the time of its last status or heartbeat. Raises `ArchiveError`."""
    last_days = (day for partition in range(archive.partitions) for day in archive.days(partition)[-1:])
    ends = [
        (parse_time(orjson.loads(value)["ts"]), day)
        for day in last_days
        for value in deque((value for _, value in day.outputs(topics.STATUS) if value), maxlen=1)
    ]
    if not ends:
        raise ArchiveError(f"{archive.folder} has no messages yet")
    end, day = max(ends, key=lambda each: each[0])
    *_, setup = setups_of(day)
    return setup.terms.load_rulebook().whole, end


def statements_about(
    archive: Archive, rulebook: Rulebook, what: str, at: int, end: int, secret: SecretStr | None
) -> list[Statement]:
    """Answers for a chain, a series, an id or an account, as of `at`. Raises what `Rederivation` does."""
    symbol, partitions = None, archive.partitions
    with suppress(BadRecord, OtherProduct):
        symbol = rulebook.symbols.parse(what, to_datetime(end).year)
    found: list[Statement] = []
    for partition in range(partitions):
        search = Search(archive.days(partition), rulebook.symbols, what, at, secret)
        if isinstance(symbol, Chain | Series) and partition == partition_of(symbol.product, partitions):
            found += _chain(search, symbol) if isinstance(symbol, Chain) else _series(search, symbol, None)
        found += [*_verdicts(search, what), *_dead_letters(search, what), *_outcomes(search, what)]
    return found


def _chain(search: Search, chain: Chain) -> Iterator[Statement]:
    for _, ladder in islice(search.messages(topics.LADDERS, chain=chain.name), 1):
        strikes, pending = (", ".join(map(str, ladder[name])) for name in ("strikes", "pending"))
        words = f"{chain.name} had {counted(len(ladder['strikes']), 'strike')}: {strikes}."
        words += f" Pending for the next trade date: {pending}." if pending else ""
        if ladder["lower_edge"] is not None:
            words += " A price at either edge, {lower_edge} or {upper_edge}, added more.".format(**ladder)
        yield Statement(ladder, words)
    for _, status in islice(search.messages(topics.STATUS, chain=chain.name), 1):
        words = "The phase of {chain} was {phase}, and its last trading day {last_trading_day}."
        yield Statement(status, words.format(**status))


def _series(search: Search, series: Series, until: Event | None) -> Iterator[Statement]:
    """Each change of its strike, and then its band."""
    strike, chain, before = to_number(series.strike), series.chain.name, ("", "")
    changes = search.messages(topics.STRIKES, until, lambda each: strike in each["strikes"], chain=chain)
    for event, change in reversed(list(changes)):
        words = f"Strike {strike} of {change['chain']} was {change['action']}"
        words += f" for {change['trade_date']}" if change["action"] in ("pending", "listed") else ""
        if before == ("pending", change["trigger"]) and change["action"] == "listed":
            yield Statement(change, f"{words}, because it had been pending.")
        elif change["trigger"] == "operator" and change["operator"] is None:
            yield Statement(change, f"{words}, because a change of terms made this the last trading day.")
        else:
            words += f", because {_STRIKE_CAUSES[change['trigger']].format(**change)}."
            yield Statement(change, words, _strike_records(search, series, event, change))
        before = change["action"], change["trigger"]
    if before[0] in ("", "listed"):
        for event, band in islice(search.messages(topics.BANDS, until, series=series.name), 1):
            words = f"{series.name} {_BANDS[band['state']].format(**band)}."
            yield Statement(band, words, _band_records(search, series, event, band))


def _strike_records(search: Search, series: Series, event: Event, change: Fields) -> list[Event]:
    if change["trigger"] in ("operator", "bust"):
        return [event]
    if change["trigger"] == "observed":
        both = [Series(series.chain, right, series.strike) for right in RIGHTS]
        return search.latest(event, r.Settlement, lambda each: each.symbol in both)
    source = _instrument(search, change["source_chain"] or change["chain"], change)
    assert isinstance(source, Chain)
    if change["action"] == "listed":
        if change["trigger"] in ("sale", "implied"):
            return []  # it went pending before the archive begins
        today = date.fromisoformat(change["trade_date"])
        return _settlements(search, event, source.underlying, change["price"], lambda day: day < today)
    tick = event.record
    assert isinstance(tick, r.Quote | r.Trade)
    if isinstance(tick.symbol, Spread):
        return [event]
    (other_leg,) = set(source.underlying.legs) - {tick.symbol}
    return [*search.latest(event, type(tick), symbol=other_leg), event]


def _instrument(search: Search, name: str, message: Fields) -> Instrument:
    return search.symbols.parse(name, date.fromisoformat(message["trade_date"]).year)


def _settlements(
    search: Search, event: Event, underlying: Future | Spread, price: float, is_day: Callable[[date], bool]
) -> list[Event]:
    """The latest records, of one such day, that give an underlying that price."""
    wanted, (nearby, *deferred) = parse_price(price), underlying.legs
    if not deferred:
        return search.latest(event, r.Settlement, lambda x: is_day(x.trade_date), symbol=nearby, price=wanted)
    for first, record in search.records(event, [r.Settlement], lambda x: is_day(x.trade_date), symbol=nearby):
        day, rest = record.trade_date, record.price - wanted
        if second := search.latest(event, r.Settlement, symbol=deferred[0], trade_date=day, price=rest):
            return [first, *second]
    return []


def _band_records(search: Search, series: Series, event: Event, band: Fields) -> list[Event]:
    if band["state"] != "limited":
        return []
    day, premium = date.fromisoformat(band["trade_date"]), parse_price(band["reference"])
    found = search.latest(event, r.Settlement, lambda x: x.trade_date < day, symbol=series, price=premium)

    def limit_of(leg: Future) -> list[Event]:
        return search.latest(event, r.Limit, lambda x: x.symbol in (leg, leg.product) and x.trade_date <= day)

    if band["limit_source"] in ("product", "contract"):
        found += {each for leg in series.chain.underlying.legs for each in limit_of(leg)}
    return found


def _verdicts(search: Search, record_id: str) -> Iterator[Statement]:
    latest = list(islice(search.messages(topics.VERDICTS, id=record_id), _MOST_VERDICTS))
    for event, verdict in reversed(latest):
        record, records = event.record, [event]
        match record, None if verdict["repeat"] else verdict["reason"]:
            case r.Order(series=series), "above_band" | "below_band" | "not_listed":
                yield from _series(search, series, event)
            case r.Order(product=product), "halted":
                records += search.latest(event, r.Command, product=product, action="halt")
            case r.Instruction(account=account, series=series), "exceeds_position":
                records += _holding(search, event, account, series)
                records += _accepted(search, event, of="instruction", account=account, series=series.name)
        outcome = "accepted" if verdict["accepted"] else f"refused as {verdict['reason']}"
        again = " It repeated an earlier record, and got that one's verdict." if verdict["repeat"] else ""
        words = f"The {verdict['of']} {record_id} was {outcome}. {verdict['detail']}.{again}"
        yield Statement(verdict, words, records)


def _dead_letters(search: Search, record_id: str) -> Iterator[Statement]:
    def has_the_id(letter: Fields) -> bool:
        with suppress(ValueError, AttributeError):
            return bool(orjson.loads(letter["original"]).get("id") == record_id)
        return False

    for event, letter in islice(search.messages(topics.DEAD_LETTERS, test=has_the_id), _MOST_VERDICTS):
        words = f"The record {record_id} became a dead letter, as {letter['reason']}: {letter['detail']}."
        yield Statement(letter, words, [event])


def _outcomes(search: Search, account: str) -> Iterator[Statement]:
    """What became of an account's options, on the latest day of exercise on which anything did."""
    for _, last in islice(search.messages(topics.EXERCISES, account=account), 1):
        found = search.messages(topics.EXERCISES, account=account, trade_date=last["trade_date"])
        yield from (_outcome(search, *each) for each in reversed(list(found)))


def _outcome(search: Search, event: Event, outcome: Fields) -> Statement:
    account, kind, day, lots = (outcome[name] for name in ("account", "type", "trade_date", "quantity"))
    series = _instrument(search, outcome["series"], outcome)
    assert isinstance(series, Series)
    rest, underlying = lots - outcome.get("by_notice", 0), series.chain.underlying
    words = _OUTCOMES[kind].format(lots=f"{counted(lots, 'lot')} of {series.name}", rest=rest, **outcome)
    price = outcome["corrected_settlement" if kind == "corrected_outcome" else "settlement"]
    settlements = _settlements(search, event, underlying, price, date.fromisoformat(day).__eq__)
    if event.record and event.record.ts > parse_time(outcome["ts"]):  # it only moved the clock past this
        event = replace(event, place=(event.place[0], event.place[1] - 1))
    if kind == "pending_assignment" and not lots:
        words = f"no longer waited for an assignment of {series.name}"
    if kind in ("exercise", "lapse"):
        records = _accepted(search, event, of="instruction", series=series.name, account=account)
    else:
        of_the_day = {"of": "assignment", "series": series.name, "trade_date": day}
        records = _accepted(search, event, **of_the_day, account=account)
        drawn = _accepted(search, event, **of_the_day, account=None)
        if kind == "assignment" and records:
            words += ", as the clearing house's record says"
        elif kind == "assignment":
            words += f", by a random draw of the lots that were {'assigned to us' if drawn else 'exercised'}"
        records += drawn
    words = f"{account} {words}. {underlying.name} had settled at {outcome['settlement']} on {day}."
    if legs := [f"{leg['side']} {leg['symbol']} at {leg['price']}" for leg in outcome.get("legs", ())]:
        words += f" Each lot gives {' and '.join(legs)}."
    return Statement(outcome, words, records + settlements + _holding(search, event, account, series))


def _accepted(search: Search, event: Event, **equal: Any) -> list[Event]:
    found = search.messages(topics.VERDICTS, event, accepted=True, repeat=False, **equal)
    return [each for each, _ in found]


def _holding(search: Search, event: Event, account: str, series: Series) -> list[Event]:
    """The account's last position record in the series, its fills since, and a snapshot that left it out."""

    def bears_on_it(each: r.Position | r.Fill | r.FillCancel | r.Snapshot) -> bool:
        if isinstance(each, r.Snapshot):
            return each.product == series.product and (each.accounts is None or account in each.accounts)
        return (each.account, each.symbol) == (account, series)

    found: list[Event] = []
    snapshots: list[tuple[Event, int]] = []
    for each, record in search.records(event, [r.Position, r.Fill, r.FillCancel, r.Snapshot], bears_on_it):
        if isinstance(record, r.Snapshot):
            snapshots.append((each, record.ts))
            continue
        found.append(each)
        if isinstance(record, r.Position):
            return found + [snapshot for snapshot, ts in snapshots if ts > record.ts][-1:]
    return found
