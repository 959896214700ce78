"""Turns output messages into the few lines that a trader would want to read."""

import re
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from datetime import date
from itertools import groupby
from operator import itemgetter
from typing import Final, NamedTuple
from zoneinfo import ZoneInfo

from streams.console.view import Message, View
from streams.model.prices import format_eighths, parse_price
from streams.model.text import counted, span
from streams.model.times import HOUR, parse_time, to_datetime
from streams.model.topics import EXERCISES, TOPICS
from streams.tools.demo.story import FUTURE, OPTION_CHAIN, SERIES, SPREAD, SPREAD_CHAIN

# By the session before and after.
_SESSIONS: Final = {
    ("closed", "open"): "The overnight session opens",
    ("paused", "open"): "The day session opens",
    ("open", "closed"): "The day session closes",
}
# By phase: a line's tag, its text and its note.
_PHASES: Final = {
    "last_trading_day": ("expiry", "Last trading day of {count}, to {close}", "{chains}"),
    "close_approaching": (
        "expiry",
        "{minutes_to_close} min to the close: {price}, nearest strike {nearest_strike}",
        "",
    ),
    "closing_call": ("expiry", "The close. The closing call begins", "{chain} calls from {call_order[0]} up"),
    "exercise_window": ("expiry", "Trading has ended; the exercise window opens", ""),
    "corrections": ("expiry", "The exercise deadline has passed", ""),
    "expiry_held": ("fault", "Expiry is held: a final settlement is missing", ""),
    "expired": ("expired", "{count} expired, on final settlements", "{price}, {spread_price}"),
}
_CAUSES: Final = {"sale": "trades at", "implied": "is implied at"}
_BAND_REASONS: Final = ("ok", "above_band", "below_band")  # whose sentences' only numbers are prices
_FATES: Final = ("exercised", "lapsed", "assigned_min", "assigned_max")


class Line(NamedTuple):
    tag: str  # what kind of event it is; "heading" begins a trade date
    text: str
    note: str = ""
    rule: str | None = None


def eighths(price: float | None) -> str:
    return "none" if price is None else format_eighths(parse_price(price))


def clock(ts: int, form: str = "%a %H:%M") -> str:
    return to_datetime(ts, ZoneInfo("America/Chicago")).strftime(form)


def quoted(spread: Message) -> str:
    return f"{SPREAD} {eighths(spread.get('bid'))} bid, {eighths(spread.get('ask'))} offered"


class Narrator:
    def __init__(self, view: View) -> None:
        self._view = view
        self.counts: Counter[str] = Counter()  # of messages, by their type
        self.orders: Counter[str] = Counter()  # accepted and refused
        self.lots: Counter[str] = Counter()  # by the type of their message
        self._told: dict[str, object] = {}  # by subject: what was last said of it
        self._in_day_session = False

    def tell(self, ts: int, messages: Iterable[Message]) -> Iterator[Line]:
        """Puts all the messages of one instant into the view, and yields what is worth saying of them."""
        new: defaultdict[str, list[Message]] = defaultdict(list)
        before = self._view.latest["status"].get(OPTION_CHAIN, {})
        for each in messages:
            self._view.apply(each, time.time())
            self.counts[each["type"]] += 1
            new[EXERCISES if each["type"] in TOPICS[EXERCISES].carries else each["type"]].append(each)
        if (status := self._view.latest["status"].get(OPTION_CHAIN, before)) is not before:
            yield from self._status(before, status)
        if new["strikes"]:
            yield from self._strikes(new["strikes"])
        yield from _bands(new["band"])
        if self._in_day_session and new["spread"] and self._is_news("hour", ts // HOUR):
            yield Line("spread", quoted(self._view.market(SPREAD)))
        yield from map(self._verdict, new["verdict"])
        # Positions are sent again as their deltas move, and end at expiry.
        has_positions = bool(new["position"]) and self._is_news("positions", True)
        yield from _positions(new["position"]) if has_positions else ()
        yield from self._forecast()
        yield from map(self._outcome, new[EXERCISES])
        if new[EXERCISES]:
            yield against_projections(new[EXERCISES], self._view.latest["projection"].values())
        if has_positions or new[EXERCISES]:
            yield _exposures(self._view.latest["exposure"].values())
        yield from (Line("fault", f"Dead letter: {each['detail']}") for each in new["dead_letter"])

    def expiring(self) -> list[Message]:
        """The status of every chain that has the watched chain's last trading day."""
        statuses = self._view.latest["status"]
        day = statuses[OPTION_CHAIN]["last_trading_day"]
        return [each for each in statuses.values() if each["last_trading_day"] == day]

    def _is_news(self, subject: str, fact: object) -> bool:
        before, self._told[subject] = self._told.get(subject), fact
        return fact != before

    def _status(self, before: Message, status: Message) -> Iterator[Line]:
        phase, session = status["phase"], (before.get("session"), status["session"])
        if phase != "awaiting_settlement" and self._is_news("day", status["trade_date"]):
            day, left = date.fromisoformat(status["trade_date"]), status["business_days_left"]
            when = f"{counted(left, 'business day')} to expiry" if left else "expiry day"
            yield Line("heading", f"Trade date {day:%A} {day.day} {day:%B %Y}: {when}")
        self._in_day_session = session == ("paused", "open")
        if phase in _PHASES and self._is_news("phase", (phase, status["minutes_to_close"])):
            chains = [each["chain"] for each in self.expiring() if each["phase"] == phase]
            finals = self._view.latest["status"][SPREAD_CHAIN]["underlying_price"]
            fields = status | {
                "count": counted(len(chains), "chain"),
                "chains": _listing(chains),
                "close": clock(parse_time(status["close"]), "%H:%M"),
                "price": f"{FUTURE} {eighths(status['underlying_price'])}",
                "spread_price": f"{SPREAD} {eighths(finals)}",
            }
            tag, text, note = (each.format_map(fields) for each in _PHASES[phase])
            yield Line(tag, text, note, None if status["minutes_to_close"] else status["rule"])
        elif session in _SESSIONS:
            yield Line("session", _SESSIONS[session])

    def _strikes(self, changes: list[Message]) -> Iterator[Line]:
        """The watched chain's changes, with a count of the others'. Those of one instant are of one kind."""
        if not (own := [each for each in changes if each["chain"] == SPREAD_CHAIN]):
            return
        first, new = own[0], sorted(strike for each in own for strike in each["strikes"])
        price, rule = eighths(first["price"]), first["rule"]
        numbers = f"{'strike' if len(new) == 1 else 'strikes'} {_listing(new)}"
        elsewhere = counted(len({each["chain"] for each in changes}) - 1, "other chain")
        others = f"With {sum(len(each['strikes']) for each in changes) - len(new)} strikes on {elsewhere}"
        if first["trigger"] == "commencement":
            edges = "A price at either edge, {lower_edge} or {upper_edge}, adds a strike"
            note = edges.format_map(self._view.latest["ladder"][SPREAD_CHAIN])
            yield Line("listed", f"{SPREAD_CHAIN}: {new[0]} to {new[-1]}, around {price}", note, rule)
        elif first["action"] == "listed":
            yield Line("listed", f"{SPREAD_CHAIN} lists {numbers}", others, rule)
        else:
            text = f"{SPREAD} {_CAUSES.get(first['trigger'], 'is at')} {price}, the ladder's edge"
            note = (
                f"Adds {numbers} from {date.fromisoformat(first['trade_date']):%A}, here and on {elsewhere}"
            )
            yield Line("pending", text, note, rule)

    def _verdict(self, verdict: Message) -> Line:
        tag, note = "accepted" if verdict["accepted"] else "refused", verdict["detail"]
        lots = f"{verdict['quantity']} {verdict['series']}"
        if verdict["of"] == "instruction":
            text = f"{verdict['account']} will {verdict['action']} {lots}"
            return Line("notice" if verdict["accepted"] else tag, text, note, verdict["rule"])
        self.orders[tag] += 1
        if verdict["reason"] in _BAND_REASONS:
            note = re.sub(r"-?\d+(\.\d+)?", lambda number: eighths(float(number[0])), note)
        if verdict["accepted"]:
            lots, note = (
                f"{lots} at {eighths(verdict['premium'])}",
                f"{note}; ${verdict['premium_due']:,.2f} due",
            )
        return Line(tag, f"Order for {lots}", note, verdict["rule"])

    def _forecast(self) -> Iterator[Line]:
        """Keeps quiet until the settlement minute, since the market's price changes all day."""
        outlook = self._view.latest["outlook"].get(OPTION_CHAIN)
        if outlook is None or outlook["price_source"] in (None, "market"):
            return
        price, pin = eighths(outlook["underlying_price"]), outlook["pin_strike"]
        if outlook["price_source"] != "estimate":
            if self._is_news("settlement", price):
                yield Line("settled", f"{FUTURE} settles at {price}")
        elif self._is_news("estimate", price):
            basis = self._view.market(FUTURE)["estimate_basis"].replace("trades", "minute's trades")
            note = f"The strike most at risk of a pin is {pin}" if self._is_news("pin", pin) else ""
            yield Line(
                "estimate", f"{FUTURE} would settle at {price}, by the {basis.replace('_', ' ')}", note
            )
        for key, projection in sorted(self._view.latest["projection"].items()):
            if self._is_news(key, line := _projected(projection)):
                yield line

    def _outcome(self, message: Message) -> Line:
        kind, account, lots = (
            message["type"],
            message["account"],
            f"{message['quantity']} {message['series']}",
        )
        self.lots[kind] += message["quantity"]
        if kind == "lapse":
            why = "abandoned" if message["by_notice"] else "not in the money"
            return Line("lapsed", f"{account}'s {lots}: {why}", rule=message["rule"])
        tag, verb = ("exercise", "exercises") if kind == "exercise" else ("assigned", "is assigned")
        legs = ", ".join(f"{leg['side']} {leg['symbol']} {eighths(leg['price'])}" for leg in message["legs"])
        mark = message["mark_to_market"]
        note = f"{legs[0].upper()}{legs[1:]}; marked {'-' if mark < 0 else '+'}${abs(mark):,.2f}"
        return Line(tag, f"{account or 'Nobody'} {verb} {lots}", note, message["rule"])


def _listing(items: Iterable[object]) -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def _bands(bands: list[Message]) -> Iterator[Line]:
    if band := next((each for each in reversed(bands) if each["series"] == SERIES), None):
        alike = f"{sum(each['state'] == band['state'] for each in bands):,} series"
        if band["state"] == "limited":
            text = f"{SERIES} may trade from {eighths(band['low'])} to {eighths(band['high'])}"
            note = f"Settled at {eighths(band['reference'])}, limit {band['limit']}; {alike} have a band"
            yield Line("bands", text, note, band["rule"])
        elif band["state"] == "lifted":
            yield Line("bands", f"Premium limits are lifted on {alike} that expire", "", band["rule"])


def _positions(positions: list[Message]) -> Iterator[Line]:
    for symbol, holders in groupby(positions, itemgetter("symbol")):
        sides = ((each, "long" if each["long"] else "short") for each in holders)
        yield Line(
            "position",
            f"{symbol}: " + ", ".join(f"{each['account']} {side} {each[side]}" for each, side in sides),
        )


def _exposures(exposures: Iterable[Message]) -> Line:
    owners = sorted(exposures, key=itemgetter("owner"))
    over = ", ".join(each["owner"] for each in owners if each["breaches"])
    text = f"Over a position limit: {over}" if over else "All are within position limits"
    nets = (f"{each['owner']} {round(each['all_months']):+}".replace("+0", "0") for each in owners)
    return Line("exposure", f"{text}; net futures:", ", ".join(nets), owners[0]["rule"])


def _projected(projection: Message) -> Line:
    exercised, lapsed, fewest, most = (sum(each[name] for each in projection["series"]) for name in _FATES)
    fates = {
        f"exercise {exercised}": exercised,
        f"let {lapsed} lapse": lapsed,
        f"be assigned {span(fewest, most)}": most,
    }
    futures = ", ".join(
        f"{each['symbol']} {span(each['net_min'], each['net_max'], '+')}"
        for each in projection["futures"]
        if each["net_min"] or each["net_max"]
    )
    what = _listing([fate for fate, lots in fates.items() if lots] or ["have nothing to do"])
    return Line(
        "outlook", f"{projection['account']} would {what}", futures and f"It would then hold {futures}"
    )


def against_projections(outcomes: list[Message], projections: Collection[Message]) -> Line:
    """Says whether final processing did what was last projected."""
    done: Counter[tuple[str, str, str]] = Counter()
    for each in outcomes:
        done[each["account"] or "nobody", each["series"], each["type"]] += each["quantity"]
    wrong = set()
    for account, row in ((each["account"], row) for each in projections for row in each["series"]):
        *long, assigned = (
            done.pop((account, row["series"], kind), 0) for kind in ("exercise", "lapse", "assignment")
        )
        if (
            long != [row["exercised"], row["lapsed"]]
            or not row["assigned_min"] <= assigned <= row["assigned_max"]
        ):
            wrong.add(account)
    if wrong := wrong | {account for account, _, _ in done}:
        return Line("fault", f"Not as projected: {_listing(sorted(wrong))}")
    return Line("outlook", f"All {counted(len(projections), 'account')} ended as last projected")
