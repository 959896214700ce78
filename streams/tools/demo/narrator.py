"""Turns output messages into the few lines that a trader would want to read."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Final

from streams.model.text import counted
from streams.model.times import HOUR, parse_time
from streams.model.topics import EXERCISES
from streams.tools.demo import clearing
from streams.tools.demo.board import Board, Fields, Message, is_two_sided
from streams.tools.demo.events import Event, Heading, Line
from streams.tools.demo.forecast import Forecast
from streams.tools.demo.story import OPTION_CHAIN, SERIES, SPREAD, SPREAD_CHAIN
from streams.tools.demo.wording import clock, eighths, in_eighths, listing, strikes

_SESSIONS: Final = {"open": "opens", "paused": "pauses", "closed": "closes", "halted": "is halted"}
_CAUSES: Final = {"sale": "trades at", "implied": "is implied at"}
_BAND_REASONS: Final = ("ok", "above_band", "below_band")


class Narrator:
    def __init__(self, board: Board, point_value: float) -> None:
        """`point_value` is dollars a contract for one cent, which gives an order's premium from its cost."""
        self._point_value = point_value
        self._board = board
        self._forecast = Forecast(board)
        self._ts = 0
        self._status: Fields = {}  # the watched option chain's, as last told
        self._in_day_session = False
        self._quoted_hour = 0

    def tell(self, ts: int, messages: Sequence[Message]) -> list[Event]:
        """Puts all the messages of one instant on the board, and returns what is worth saying of them."""
        self._ts = ts
        by_type: defaultdict[str, list[Fields]] = defaultdict(list)
        for message in messages:
            self._board.take(message)
            by_type[message.fields["type"]].append(message.fields)
        before = self._status
        self._status = self._board.latest("status", OPTION_CHAIN) or {}
        events: list[Event] = []
        if self._status is not before and self._status and self._status["phase"] != "awaiting_settlement":
            events += self._of_status(before, self._status)
        if by_type["strikes"]:
            events += self._commencement(by_type["strikes"])
            events += self._additions(by_type["strikes"])
        events += self._bands(by_type["band"])
        events += self._spread(by_type["spread"])
        events += (self._verdict(each) for each in by_type["verdict"] if each["of"] == "order")
        events += clearing.positions(ts, by_type["position"])
        events += (clearing.notice(ts, each) for each in by_type["verdict"] if each["of"] == "instruction")
        events += self._forecast.tell(ts, by_type["projection"])
        processed = [message.fields for message in messages if message.topic == EXERCISES]
        events += (clearing.outcome(ts, each) for each in processed)
        events += self._forecast.compare(ts, processed)
        if by_type["position"] or processed:
            events += clearing.exposures(ts, by_type["exposure"])
        events += (Line(ts, "fault", f"Dead letter: {each['detail']}") for each in by_type["dead_letter"])
        return events

    def _of_status(self, before: Fields, now: Fields) -> Iterator[Event]:
        if now["trade_date"] != before.get("trade_date"):
            day, left = date.fromisoformat(now["trade_date"]), now["business_days_left"]
            when = f"{counted(left, 'business day')} to expiry" if left else "expiry day"
            yield Heading(f"Trade date {day:%A} {day.day} {day:%B %Y}: {when}")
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
                yield Line(ts, "expiry", text, listing(chains), rule)
            case "close_approaching":
                self._in_day_session = False  # the countdown gives prices from here on
                yield Line(ts, "expiry", f"{status['minutes_to_close']} min to the close: {_at(status)}")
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
                watched = (self._board.latest("status", chain) for chain in (OPTION_CHAIN, SPREAD_CHAIN))
                finals = [f"{s['underlying']} {eighths(s['underlying_price'])}" for s in watched if s]
                text = f"{counted(len(chains), 'chain')} expired, on final settlements"
                yield Line(ts, "expired", text, ", ".join(finals), rule)

    def _commencement(self, changes: list[Fields]) -> Iterator[Line]:
        opened = [each for each in changes if each["trigger"] == "commencement"]
        watched = next((each for each in opened if each["chain"] == SPREAD_CHAIN), None)
        ladder = self._board.latest("ladder", SPREAD_CHAIN)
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
            numbers = strikes(sorted(strike for each in own for strike in each["strikes"]))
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
        note = in_eighths(verdict["detail"]) if verdict["reason"] in _BAND_REASONS else verdict["detail"]
        if verdict["accepted"]:
            due = verdict["premium_due"]
            text += f" at {eighths(due / verdict['quantity'] / self._point_value)}"
            note += f"; ${due:,.2f} due"
        return Line(self._ts, "accepted" if verdict["accepted"] else "refused", text, note, verdict["rule"])


def _at(status: Fields) -> str:
    price = eighths(status["underlying_price"])
    return f"{status['underlying']} {price}, nearest strike {status['nearest_strike']}"
