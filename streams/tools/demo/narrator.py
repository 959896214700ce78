"""Turns output messages into the few lines that a trader would want to read."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby
from operator import itemgetter
from typing import Final, NamedTuple

from streams.model.text import counted, span
from streams.model.times import HOUR, parse_time
from streams.model.topics import EXERCISES
from streams.tools.demo.board import Board, Fields, Message, clock, eighths, is_two_sided
from streams.tools.demo.story import FUTURE, OPTION_CHAIN, SERIES, SPREAD, SPREAD_CHAIN

_NUMBER: Final = re.compile(r"-?\d+(\.\d+)?")

_SESSIONS: Final = {"open": "opens", "paused": "pauses", "closed": "closes", "halted": "is halted"}
_CAUSES: Final = {"sale": "trades at", "implied": "is implied at"}
_BAND_REASONS: Final = ("ok", "above_band", "below_band")

_OUTCOMES: Final = {
    "exercise": ("exercise", "exercises"),
    "assignment": ("assigned", "is assigned"),
    "unassigned": ("fault", "is assigned"),
}

_BASES: Final = {"trades": "minute's trades"}
_FATES: Final = ("exercised", "lapsed", "assigned_min", "assigned_max")


class Line(NamedTuple):
    ts: int
    tag: str  # what kind of event it is; "heading" begins a trade date
    text: str
    note: str = ""
    rule: str | None = None


class Narrator:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._forecast = Forecast(board)
        self._ts = 0
        self._status: Fields = {}  # the watched option chain's, as last told
        self._in_day_session = False
        self._quoted_hour = 0

    def tell(self, ts: int, messages: Sequence[Message]) -> list[Line]:
        """Puts all the messages of one instant on the board, and returns what is worth saying of them."""
        self._ts = ts
        by_type: defaultdict[str, list[Fields]] = defaultdict(list)
        for message in messages:
            self._board.take(message)
            by_type[message.fields["type"]].append(message.fields)
        before = self._status
        self._status = self._board.status.get(OPTION_CHAIN) or {}
        events: list[Line] = []
        if self._status is not before and self._status and self._status["phase"] != "awaiting_settlement":
            events += self._of_status(before, self._status)
        if by_type["strikes"]:
            events += self._commencement(by_type["strikes"])
            events += self._additions(by_type["strikes"])
        events += self._bands(by_type["band"])
        events += self._spread(by_type["spread"])
        events += (self._verdict(each) for each in by_type["verdict"] if each["of"] == "order")
        events += _positions(ts, by_type["position"])
        events += (_notice(ts, each) for each in by_type["verdict"] if each["of"] == "instruction")
        events += self._forecast.tell(ts)
        processed = [message.fields for message in messages if message.topic == EXERCISES]
        events += (_outcome(ts, each) for each in processed)
        events += self._forecast.compare(ts, processed)
        if by_type["position"] or processed:
            events += _exposures(ts, by_type["exposure"])
        events += (Line(ts, "fault", f"Dead letter: {each['detail']}") for each in by_type["dead_letter"])
        return events

    def _of_status(self, before: Fields, now: Fields) -> Iterator[Line]:
        if now["trade_date"] != before.get("trade_date"):
            day, left = date.fromisoformat(now["trade_date"]), now["business_days_left"]
            when = f"{counted(left, 'business day')} to expiry" if left else "expiry day"
            yield Line(self._ts, "heading", f"Trade date {day:%A} {day.day} {day:%B %Y}: {when}")
        if any(now[key] != before.get(key) for key in ("phase", "minutes_to_close")):
            yield from self._phase(now)
        elif now["session"] != before["session"]:
            self._in_day_session = before["session"] == "paused"
            if now["session"] != "paused":
                name = "overnight" if before["session"] == "closed" else "day"
                yield Line(self._ts, "session", f"The {name} session {_SESSIONS[now['session']]}")

    def _phase(self, status: Fields) -> Iterator[Line]:
        ts, rule = self._ts, status["rule"]
        chains = [each["chain"] for each in self._board.expiring() if each["phase"] == status["phase"]]
        match status["phase"]:
            case "last_trading_day":
                close = clock(parse_time(status["close"]), "%H:%M")
                text = f"Last trading day of {counted(len(chains), 'chain')}, to {close}"
                yield Line(ts, "expiry", text, _listing(chains), rule)
            case "close_approaching":
                self._in_day_session = False  # the countdown gives prices from here on
                price = f"{status['underlying']} {eighths(status['underlying_price'])}"
                text = f"{status['minutes_to_close']} min to the close: {price}"
                yield Line(ts, "expiry", f"{text}, nearest strike {status['nearest_strike']}")
            case "closing_call":
                order = status["call_order"]
                note = (
                    f"{OPTION_CHAIN} calls {counted(len(order), 'strike')}, from {order[0]} up to {order[-1]}"
                )
                yield Line(ts, "expiry", "The close. The closing call begins", note, rule)
            case "exercise_window":
                yield Line(ts, "expiry", "Trading has ended; the exercise window opens", rule=rule)
            case "corrections":
                yield Line(ts, "expiry", "The exercise deadline has passed", rule=rule)
            case "expiry_held":
                yield Line(ts, "fault", "Expiry is held: a final settlement is missing", rule=rule)
            case "expired":
                watched = (self._board.status.get(chain) for chain in (OPTION_CHAIN, SPREAD_CHAIN))
                finals = [f"{s['underlying']} {eighths(s['underlying_price'])}" for s in watched if s]
                text = f"{counted(len(chains), 'chain')} expired, on final settlements"
                yield Line(ts, "expired", text, ", ".join(finals), rule)

    def _commencement(self, changes: list[Fields]) -> Iterator[Line]:
        opened = [each for each in changes if each["trigger"] == "commencement"]
        watched = next((each for each in opened if each["chain"] == SPREAD_CHAIN), None)
        ladder = self._board.ladders.get(SPREAD_CHAIN)
        if opened:
            total = counted(sum(len(each["strikes"]) for each in opened), "strike")
            yield Line(
                self._ts, "listed", f"Wheat options commence: {counted(len(opened), 'chain')}, {total}"
            )
        if watched and ladder:
            listed = watched["strikes"]
            text = f"{SPREAD_CHAIN}: {listed[0]} to {listed[-1]}, around {eighths(watched['price'])}"
            note = f"A price at either edge, {ladder['lower_edge']} or {ladder['upper_edge']}, adds a strike"
            yield Line(self._ts, "listed", text, note, watched["rule"])

    def _additions(self, changes: list[Fields]) -> Iterator[Line]:
        added = [each for each in changes if each["trigger"] != "commencement"]
        for action in ("pending", "listed"):
            own = [each for each in added if each["chain"] == SPREAD_CHAIN and each["action"] == action]
            others = [each for each in added if each["chain"] != SPREAD_CHAIN and each["action"] == action]
            if not own:
                continue
            new = sorted(strike for each in own for strike in each["strikes"])
            numbers = f"{'strike' if len(new) == 1 else 'strikes'} {_listing(new)}"
            elsewhere = counted(len({each["chain"] for each in others}), "other chain")
            first = own[0]
            if action == "listed":
                more = counted(sum(len(each["strikes"]) for each in others), "strike")
                note = f"With {more} on {elsewhere}" if others else ""
                yield Line(self._ts, "listed", f"{SPREAD_CHAIN} lists {numbers}", note, first["rule"])
            else:
                source, cause = first["source_chain"] or SPREAD, _CAUSES.get(first["trigger"], "is at")
                text = f"{source} {cause} {eighths(first['price'])}, the ladder's edge"
                note = f"Adds {numbers} from {date.fromisoformat(first['trade_date']):%A}"
                note += f", here and on {elsewhere}" if others else ""
                yield Line(self._ts, "pending", text, note, first["rule"])

    def _bands(self, bands: list[Fields]) -> Iterator[Line]:
        band = next((each for each in reversed(bands) if each["series"] == SERIES), None)
        if band is None:
            return
        alike = f"{sum(each['state'] == band['state'] for each in bands):,} series"
        if band["state"] == "limited":
            text = f"{SERIES} may trade from {eighths(band['low'])} to {eighths(band['high'])}"
            note = f"Settled at {eighths(band['reference'])}, limit {band['limit']}; {alike} have a band"
            yield Line(self._ts, "bands", text, note, band["rule"])
        elif band["state"] == "lifted":
            yield Line(
                self._ts, "bands", f"Premium limits are lifted on {alike} that expire", "", band["rule"]
            )

    def _spread(self, spreads: list[Fields]) -> Iterator[Line]:
        """One price an hour, through the day session."""
        hour = self._ts // HOUR
        for spread in spreads if self._in_day_session else ():
            if spread["symbol"] == SPREAD and is_two_sided(spread) and hour > self._quoted_hour:
                self._quoted_hour = hour
                market = f"{eighths(spread['implied_bid'])} bid, {eighths(spread['implied_ask'])} offered"
                yield Line(self._ts, "spread", f"{SPREAD} {market}")

    def _verdict(self, verdict: Fields) -> Line:
        text = f"Order for {verdict['quantity']} {verdict['series']}"
        note = verdict["detail"]
        if verdict["reason"] in _BAND_REASONS:  # whose only numbers are prices
            note = _NUMBER.sub(lambda number: eighths(float(number[0])), note)
        if verdict["accepted"]:
            text += f" at {eighths(verdict['premium'])}"
            note += f"; ${verdict['premium_due']:,.2f} due"
        return Line(self._ts, "accepted" if verdict["accepted"] else "refused", text, note, verdict["rule"])


def _listing(items: Sequence[object]) -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def _positions(ts: int, records: list[Fields]) -> Iterator[Line]:
    for symbol, holders in groupby(records, itemgetter("symbol")):
        sides = (
            f"{each['account']} {side} {each[side]}"
            for each in holders
            for side in ("long", "short")
            if each[side]
        )
        yield Line(ts, "position", f"{symbol}: {', '.join(sides)}")


def _exposures(ts: int, messages: list[Fields]) -> Iterator[Line]:
    latest = {each["owner"]: each for each in messages}
    if not latest:
        return
    over = sorted(owner for owner, each in latest.items() if each["breaches"])
    text = f"Over a position limit: {', '.join(over)}" if over else "All are within position limits"
    nets = (f"{owner} {round(latest[owner]['all_months']):+}".replace("+0", "0") for owner in sorted(latest))
    yield Line(ts, "exposure", f"{text}; net futures:", ", ".join(nets), messages[0]["rule"])


def _notice(ts: int, verdict: Fields) -> Line:
    text = f"{verdict['account']} will {verdict['action']} {verdict['quantity']} {verdict['series']}"
    if not verdict["accepted"]:
        return Line(ts, "refused", text, verdict["detail"], verdict["rule"])
    return Line(ts, "notice", text, "A contrary instruction, taken before the deadline", verdict["rule"])


def _outcome(ts: int, message: Fields) -> Line:
    account, lots = message["account"] or "Nobody", f"{message['quantity']} {message['series']}"
    if message["type"] == "lapse":
        why = "abandoned" if message["by_notice"] else "not in the money"
        return Line(ts, "lapsed", f"{account}'s {lots}: {why}", rule=message["rule"])
    tag, verb = _OUTCOMES[message["type"]]
    legs = ", ".join(f"{leg['side']} {leg['symbol']} {eighths(leg['price'])}" for leg in message["legs"])
    mark = message["mark_to_market"]
    note = f"{legs[0].upper()}{legs[1:]}; marked {'-' if mark < 0 else '+'}${abs(mark):,.2f}"
    return Line(ts, tag, f"{account} {verb} {lots}", note, message["rule"])


class Forecast:
    """The lines on what expiry will bring, and on whether it did."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._price: tuple[str, float] | None = None  # the watched outlook's, as last told
        self._pin: float | None = None
        self._told: dict[str, tuple[str, str]] = {}  # by the projection's key

    def tell(self, ts: int) -> Iterator[Line]:
        """Keeps quiet until the settlement minute, since the market's price changes all day."""
        outlook = self._board.outlooks.get(OPTION_CHAIN)
        if outlook is None or outlook["price_source"] in (None, "market"):
            return
        if (price := (outlook["price_source"], outlook["underlying_price"])) != self._price:
            self._price = price
            yield self._price_line(ts, outlook)
        for key, projection in sorted(self._board.projections.items()):
            if (words := _in_words(projection)) != self._told.get(key):
                self._told[key] = words
                yield Line(ts, "outlook", *words)

    def _price_line(self, ts: int, outlook: Fields) -> Line:
        price, future = eighths(outlook["underlying_price"]), self._board.futures.get(FUTURE)
        if outlook["price_source"] != "estimate" or future is None:
            return Line(ts, "settled", f"{FUTURE} settles at {price}")
        before, self._pin = self._pin, outlook["pin_strike"]
        note = "" if self._pin in (None, before) else f"The strike most at risk of a pin is {self._pin}"
        basis = future["estimate_basis"].replace("_", " ")
        return Line(
            ts, "estimate", f"{FUTURE} would settle at {price}, by the {_BASES.get(basis, basis)}", note
        )

    def compare(self, ts: int, processed: list[Fields]) -> Iterator[Line]:
        """Sets what final processing did beside the last projections."""
        if not processed:
            return
        done: Counter[tuple[str, str, str]] = Counter()
        for each in processed:
            done[each["account"], each["series"], each["type"]] += each["quantity"]
        wrong = set()
        projections = self._board.projections.values()
        for projection in projections:
            account = projection["account"]
            for each in projection["series"]:
                exercised, lapsed, assigned = (
                    done.pop((account, each["series"], kind), 0)
                    for kind in ("exercise", "lapse", "assignment")
                )
                as_projected = (exercised, lapsed) == (each["exercised"], each["lapsed"])
                if not (as_projected and each["assigned_min"] <= assigned <= each["assigned_max"]):
                    wrong.add(account)
        wrong.update(account or "nobody" for account, _, _ in done)
        if wrong:
            yield Line(ts, "fault", f"Not as projected: {_listing(sorted(wrong))}")
        else:
            yield Line(ts, "outlook", f"All {counted(len(projections), 'account')} ended as last projected")


def _in_words(projection: Fields) -> tuple[str, str]:
    exercised, lapsed, fewest, most = (sum(each[name] for each in projection["series"]) for name in _FATES)
    fates = [
        *([f"exercise {exercised}"] if exercised else []),
        *([f"let {lapsed} lapse"] if lapsed else []),
        *([f"be assigned {span(fewest, most)}"] if most else []),
    ]
    futures = [
        f"{each['symbol']} {span(each['net_min'], each['net_max'], '+')}"
        for each in projection["futures"]
        if each["net_min"] or each["net_max"]
    ]
    text = f"{projection['account']} would {_listing(fates or ['have nothing to do'])}"
    return text, f"It would then hold {', '.join(futures)}" if futures else ""
