"""Reads a stored value of any format version as the rows that hold the same today.

Only this module knows formats 1 and 2. Each value is converted by itself, because a state topic holds a mix
of versions: a row is written again only when it changes, or when it moves to another key.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from streams.engine.snapshot import ANSWER_FIELDS, ECHOED_FIELDS, not_ours, open_envelope
from streams.model.instruments import Chain, Future, MiniFuture, Series, Spread, series_name
from streams.model.topics import SPREADS

# A table's name, a row's key in it, and the row as JSON values.
Row = tuple[str, str, Any]


def read_rows(key: str, value: bytes) -> list[Row]:
    """Raises `SnapshotError`."""
    product, table, item = [*key.split("/", 2), "", ""][:3]
    version, state = open_envelope(key, value)
    rows = [(table, item, state)]
    try:
        for since, upgrade in enumerate((_from_version_1, _from_version_2), 1):
            if version <= since:
                rows = [newer for row in rows for newer in upgrade(product, *row)]
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise not_ours(key, error) from None
    return rows


def stored_seqs(stored: Mapping[str, bytes]) -> dict[str, dict[str, int]]:
    """Returns each product's last `seq` on each topic, without restoring its engine."""
    seqs: dict[str, dict[str, int]] = {}
    for key, value in stored.items():
        product, _, path = key.partition("/")
        for table, _, state in read_rows(key, value) if path in ("core", "now", "core/now") else ():
            if table in ("core", "now"):
                seqs.setdefault(product, {}).update(state["seq"] if table == "core" else {SPREADS: state[1]})
    return seqs


def _from_version_1(product: str, table: str, item: str, state: Any) -> Iterator[Row]:
    """Version 2 gave keys of their own to whatever a tick changes."""
    if table == "core":
        now, last_tick = state["now"], state["last_tick"]
        since_stamp = now - state.get("tick_stamp", last_tick)
        yield table, "now", [now, state["seq"].pop(SPREADS, 0), now - last_tick, since_stamp]
    elif table == "market":
        yield from ((table, str(month), book) for month, book in state["legs"])
        yield from ((table, name, each["own"]) for name, each in state["spreads"].items())
        yield from ((table, f"held/{key}", window) for key, *window in state.get("conflated", ()))
    yield table, item, state


def _from_version_2(product: str, table: str, item: str, state: Any) -> Iterator[Row]:
    """Version 3 gave each table one declared form."""
    match table, item:
        case "core", "":
            # State with no `paced_until` is older than the views, so all of them are yet to be published.
            is_pending = state.get("paced_until", 0) is not None
            yield table, item, state | {"views_pending": is_pending, "has_had_record": not state.get("unfed")}
            yield from (("incident", name, at) for name, at in state.get("incidents", {}).items())
        case "core", "now":
            yield "now", "", state
        case "market", _:
            yield from _market(item, state)
        case "reference", _:
            yield from ((table, day, reference) for day, reference in _by_first(state).items())
        case "settlements", _:
            yield table, item, _by_first(sorted(state))
        case "chain", _:
            copied_from = {s: source for source, copies in state.pop("copies", {}).items() for s in copies}
            causes = {name: _by_first(state.get(name, ())) for name in ("pending", "earned")}
            chain = _chain(product, **state)
            yield table, item, state | causes | {"copied_from": copied_from, "chain": chain}
        case "suspects", _:
            suspects = {on: [[at, final], why, *more] for _, at, on, final, *more, why in state["suspects"]}
            yield table, item, [suspects, _by_first(state["rulings"]), state["dissent"]]
        case "minute", _:
            sold = state["trades"] + state["spread_trades"]
            trades = [[legs, [int(value), lots]] for *legs, value, lots in sold]
            quotes = [[legs, [bid, ask]] for *legs, bid, ask in state["spread_quotes"]]
            yield table, item, [_by_first(state["markets"]), quotes, trades]
        case "premiums", _:
            yield table, item, [[series, history] for *series, history in state]
        case "limits", _:
            yield table, product, state
        case "resets", _:
            yield table, f"{product}/{item}", dict(state)
        case "expansion", _:
            day, expanded, running, raised_to = state
            yield table, item, [day, expanded, running, day, {product: raised_to} if raised_to else {}]
        case "bands", _:
            bands = {series_name(item, right, strike): band for strike, right, *band in state["limited"]}
            yield table, item, state | {"limited": bands}
        case "deltas", _:
            yield from ((table, series, delta) for series, *delta in state)
        case "account", _:
            yield from _account(product, item, state)
        case "ids", _:
            # An order whose premium was not stored cannot be told from another, so it is judged afresh.
            yield table, item, [_verdict(one) for one in state if one["of"] != "order" or "premium" in one]
        case _:
            yield table, item, state


def _by_first(rows: Any) -> dict[Any, list[Any]]:
    return {first: rest for first, *rest in rows}


def _market(item: str, state: Any) -> Iterator[Row]:
    """What each spread last published is left behind, since it follows from the books and settlements."""
    if item.startswith("held/"):
        ends, _, held = state
        if held:  # no market has these values, so the key is published from the books when its window ends
            yield "window", item.removeprefix("held/"), [ends, [0] * 9]
    elif item:
        # The oldest books end before the volume, so that of a day with trades is not known.
        quote_ts, trade_ts, volume = state[4], state[7], state[8:]
        if quote_ts or trade_ts:
            yield "leg" if item.isdigit() else "spread", item, state[:8] + (volume or [0, trade_ts != 0])
    elif state.get("yesterday"):
        day, months = state["yesterday"]
        yield "closing", day, _by_first(months)


def _account(product: str, account: str, state: Any) -> Iterator[Row]:
    """A history with no events left its opening lots to the holding, and the oldest holdings had none."""
    since = dict.fromkeys(("member_since", "owner_since", "covered_at"), state.get("reported", 0))
    yield "account", account, {"name": account, "member": state["member"], "owner": state["owner"], **since}
    histories, lots = state.get("histories", {}), {}
    for symbol, *holding in state["holdings"]:
        held = _held_symbol(product, *symbol)
        lots[held.name] = holding
        yield "symbol", held.name, held
    for name in sorted({*histories, *lots}):
        start, *rest = histories.get(name, [0])
        (long, short, exercising, abandoned), *events = rest or [lots.get(name, [0, 0, [], 0])]
        history = [[long, short, dict(exercising), abandoned, 0], start, events, start]
        yield "holding", f"{name}/{account}", [history, 0, []]


def _held_symbol(product: str, month: int, *rest: Any) -> Future | MiniFuture | Series:
    if len(rest) < 2:
        return MiniFuture(rest[0], Future(product, month)) if rest else Future(product, month)
    right, strike, *months = rest
    root, week = months.pop() if isinstance(months[-1], list) else ("", 0)
    return Series(_chain(product, month, months, root, week), right, strike)


def _chain(product: str, month: int, legs: list[int], root: str = "", week: int = 0, **_: Any) -> Chain:
    futures = [Future(product, each) for each in legs]
    return Chain(month, Spread(*futures) if len(futures) > 1 else futures[0], root, week)


def _verdict(old: Any) -> Any:
    echo, answer = ("of", "id", *ECHOED_FIELDS[old["of"]]), ANSWER_FIELDS[old["of"]]
    return [[old.get(name) for name in names] for names in (echo, answer)]
