"""Turns output messages into the few lines that a trader would want to read."""

import re
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from datetime import date
from itertools import compress, groupby
from operator import itemgetter
from string import Formatter
from typing import Any, Final
from zoneinfo import ZoneInfo

from streams.console.view import Message, View
from streams.model.prices import format_eighths, parse_price
from streams.model.text import counted, span
from streams.model.times import HOUR, parse_time, to_datetime
from streams.model.topics import EXERCISES, TOPICS
from streams.tools.demo.story import FUTURE, OPTION_CHAIN, SERIES, SPREAD, SPREAD_CHAIN

# All that can be said. Each has a tag, then a text, and after a line break a note. They are formatted with
# the fields of a message, in the forms of `_FORMS`.
_LINES: Final = {
    "day": "HEADING Trade date {trade_date:day}: {when}",
    "closed to open": "SESSION The overnight session opens",
    "paused to open": "SESSION The day session opens",
    "open to closed": "SESSION The day session closes",
    "spread": "SPREAD {symbol} {implied_bid:price} bid, {implied_ask:price} offered",
    "commencement": "LISTED {chain}: {low} to {top}, around {price:price} [{rule}]\n"
    "A price at either edge, {lower_edge} or {upper_edge}, adds a strike",
    "strikes pending": "PENDING {spread} {cause} {price:price}, the ladder's edge [{rule}]\n"
    "Adds strike {new:all} from {trade_date:weekday}, here and on {others} other chains",
    "strikes listed": "LISTED {chain} lists strikes {new:all} [{rule}]\n{others} other chains gain some too",
    "limited": "BANDS {series} may trade from {low:price} to {high:price} [{rule}]\n"
    "Settled at {reference:price}, limit {limit}; {alike:,} series have a band",
    "lifted": "BANDS Premium limits are lifted on {alike:,} series that expire [{rule}]",
    "accepted": "ACCEPTED Order for {quantity} {series} at {premium:price} [{rule}]\n"
    "{detail}; ${premium_due:,.2f} due",
    "refused": "REFUSED Order for {quantity} {series} [{rule}]\n{detail}",
    "notice": "NOTICE {account} will {action} {quantity} {series} [{rule}]\nIt came before the deadline",
    "position": "POSITION {symbol}: {holders}",
    "exposure": "EXPOSURE {standing}; net futures: [{rule}]\n{nets}",
    "last_trading_day": "EXPIRY Last trading day of {count} chains, to {close:time} [{rule}]\n{chains:all}",
    "close_approaching": "EXPIRY {minutes_to_close} min to the close: {underlying} {underlying_price:price},"
    " nearest strike {nearest_strike}",
    "closing_call": "EXPIRY The close. The closing call begins [{rule}]",
    "exercise_window": "EXPIRY Trading has ended; the exercise window opens [{rule}]",
    "corrections": "EXPIRY The exercise deadline has passed [{rule}]",
    "expiry_held": "FAULT Expiry is held: a final settlement is missing [{rule}]",
    "expired": "EXPIRED {count} chains expired, on final settlements [{rule}]\n"
    "{underlying} {underlying_price:price}, {spread[underlying]} {spread[underlying_price]:price}",
    "estimate": "ESTIMATE {underlying} would settle at {underlying_price:price}, by the {basis}\n{pin}",
    "final": "SETTLED {underlying} settles at {underlying_price:price}",
    "projection": "OUTLOOK {account} would {fates:all}\n{holds}",
    "exercise": "EXERCISE {account} exercises {quantity} {series} [{rule}]\n{legs:legs}; marked {mark}",
    "assignment": "ASSIGNED {account} is assigned {quantity} {series} [{rule}]\n{legs:legs}; marked {mark}",
    "lapse": "LAPSED {account}'s {quantity} {series}: {why} [{rule}]",
    "dead_letter": "FAULT Dead letter: {detail}",
}
_TOTALS: Final = """{messages:,} messages out, {dead_letters} dead letters.
{accepted} orders accepted and {refused} refused.
{exercise} lots exercised, {assignment} assigned and {lapse} lapsed."""
_FATES: Final = ("exercised", "lapsed", "assigned_min", "assigned_max")


def eighths(price: float | None) -> str:
    return "none" if price is None else format_eighths(parse_price(price))


def clock(ts: int, form: str = "%a %H:%M") -> str:
    return to_datetime(ts, ZoneInfo("America/Chicago")).strftime(form)


_FORMS: Final[dict[str, Callable[[Any], str]]] = {
    "price": eighths,
    "time": lambda text: clock(parse_time(text), "%H:%M"),
    "day": lambda text: f"{date.fromisoformat(text):%A %d %B %Y}",
    "weekday": lambda text: f"{date.fromisoformat(text):%A}",
    "all": lambda items: " and ".join(", ".join(map(str, items)).rsplit(", ", 1)),
    "legs": lambda legs: ", ".join(f"{leg['side']} {leg['symbol']} {eighths(leg['price'])}" for leg in legs),
}


class _Wording(Formatter):
    def format_field(self, value: Any, form: str) -> str:
        return _FORMS[form](value) if form in _FORMS else format(value, form)


def say(event: str, message: Message, **more: object) -> str:
    return _Wording().vformat(_LINES[event], (), message | more).strip()


class Narrator:
    def __init__(self, view: View) -> None:
        self._view = view
        self._tally: Counter[str] = Counter()  # of messages, and of orders and lots by their fate
        self._session = self._change = ""  # the watched chain's, and its last change of it
        self._told: dict[str, object] = {}  # by subject: what was last said of it

    def tell(self, ts: int, messages: Iterable[Message]) -> Iterator[str]:
        """Puts all the messages of one instant into the view, and yields what is worth saying of them."""
        new: defaultdict[str, list[Message]] = defaultdict(list)
        for each in messages:
            self._view.apply(each, time.time())
            self._tally["messages"] += each["type"] != "heartbeat"
            new[EXERCISES if each["type"] in TOPICS[EXERCISES].carries else each["type"]].append(each)
        latest = self._view.latest
        if any(each["chain"] == OPTION_CHAIN for each in new["status"]):
            yield from self._status(latest["status"][OPTION_CHAIN])
        if own := [each for each in new["strikes"] if each["chain"] == SPREAD_CHAIN]:
            yield self._strikes(own, others=len({each["chain"] for each in new["strikes"]}) - 1)
        if (band := latest["band"].get(SERIES, {})) in new["band"] and band["state"] in _LINES:
            yield say(band["state"], band, alike=sum(each["state"] == band["state"] for each in new["band"]))
        if self._change == "paused to open" and new["spread"] and self._is_news("hour", ts // HOUR):
            yield say("spread", self._view.market(SPREAD))
        yield from map(self._verdict, new["verdict"])
        # Positions are sent again as their deltas move, and when they end.
        if new["position"] and self._is_news("positions", True):
            yield from (*_positions(new["position"]), _exposures(latest["exposure"].values()))
        yield from self._forecast()
        if new[EXERCISES]:
            yield from map(self._outcome, new[EXERCISES])
            yield against_projections(new[EXERCISES], latest["projection"].values())
            yield _exposures(latest["exposure"].values())
        yield from (say("dead_letter", each) for each in new["dead_letter"])
        self._tally["dead_letters"] += len(new["dead_letter"])

    def totals(self) -> str:
        return _TOTALS.format_map(self._tally)

    def _is_news(self, subject: str, fact: object) -> bool:
        before, self._told[subject] = self._told.get(subject), fact
        return fact != before

    def _status(self, status: Message) -> Iterator[str]:
        phase, left, statuses = status["phase"], status["business_days_left"], self._view.latest["status"]
        if phase != "awaiting_settlement" and self._is_news("day", status["trade_date"]):
            when = f"{counted(left, 'business day')} to expiry" if left else "expiry day"
            yield say("day", status, when=when)
        self._session, self._change = status["session"], f"{self._session} to {status['session']}"
        if phase in _LINES and self._is_news("phase", (phase, status["minutes_to_close"])):
            chains = [name for name, each in statuses.items() if each["phase"] == phase]
            yield say(phase, status, chains=chains, count=len(chains), spread=statuses[SPREAD_CHAIN])
        elif self._change in _LINES:
            yield say(self._change, status)

    def _strikes(self, changes: list[Message], others: int) -> str:
        first, new = changes[0], sorted(strike for each in changes for strike in each["strikes"])
        if first["trigger"] == "commencement":
            ladder = self._view.latest["ladder"][SPREAD_CHAIN]
            return say("commencement", first | ladder, low=new[0], top=new[-1])
        cause = "trades at" if first["trigger"] == "sale" else "is implied at"
        return say(f"strikes {first['action']}", first, new=new, others=others, spread=SPREAD, cause=cause)

    def _verdict(self, verdict: Message) -> str:
        event = "refused" if not verdict["accepted"] else "accepted" if verdict["of"] == "order" else "notice"
        self._tally[event] += 1
        detail = verdict["detail"]
        if verdict.get("band"):  # then its only numbers are prices
            detail = re.sub(r"-?\d+(\.\d+)?", lambda number: eighths(float(number[0])), detail)
        return say(event, verdict, detail=detail)

    def _forecast(self) -> Iterator[str]:
        """Keeps quiet until the settlement minute, since the market's price changes all day."""
        outlook = self._view.latest["outlook"].get(OPTION_CHAIN, {})
        if (source := outlook.get("price_source")) not in ("estimate", "final"):
            return
        if self._is_news(source, outlook["underlying_price"]):
            is_minutes = self._view.market(FUTURE)["estimate_basis"] == "trades"
            pin = f"The strike most at risk of a pin is {outlook['pin_strike']}"
            basis = "minute's trades" if is_minutes else "last trade"
            yield say(source, outlook, basis=basis, pin=pin if self._is_news("pin", pin) else "")
        for key, projection in sorted(self._view.latest["projection"].items()):
            if self._is_news(key, line := _projected(projection)):
                yield line

    def _outcome(self, outcome: Message) -> str:
        self._tally[outcome["type"]] += outcome["quantity"]
        mark = re.sub("^.", r"\g<0>$", f"{outcome['mark_to_market']:+,.2f}")
        why = "abandoned" if outcome["by_notice"] else "not in the money"
        return say(outcome["type"], outcome, mark=mark, why=why)


def _positions(positions: list[Message]) -> Iterator[str]:
    for symbol, holders in groupby(positions, itemgetter("symbol")):
        sides = ((each, "long" if each["long"] else "short") for each in holders)
        names = ", ".join(f"{each['account']} {side} {each[side]}" for each, side in sides)
        yield say("position", {}, symbol=symbol, holders=names)


def _exposures(exposures: Iterable[Message]) -> str:
    owners = sorted(exposures, key=itemgetter("owner"))
    over = ", ".join(each["owner"] for each in owners if each["breaches"])
    standing = f"Over a position limit: {over}" if over else "All are within position limits"
    nets = ", ".join(f"{each['owner']} {round(each['all_months']):+}" for each in owners)
    return say("exposure", owners[0], standing=standing, nets=nets.replace("+0", "0"))


def _projected(projection: Message) -> str:
    exercised, lapsed, fewest, most = (sum(each[name] for each in projection["series"]) for name in _FATES)
    fates = f"exercise {exercised}", f"let {lapsed} lapse", f"be assigned {span(fewest, most)}"
    nets = ((each["symbol"], span(each["net_min"], each["net_max"], "+")) for each in projection["futures"])
    futures = ", ".join(f"{symbol} {net}" for symbol, net in nets if net != "0")
    chosen = list(compress(fates, (exercised, lapsed, most))) or ["have nothing to do"]
    return say("projection", projection, fates=chosen, holds=futures and f"It would then hold {futures}")


def against_projections(outcomes: list[Message], projections: Collection[Message]) -> str:
    """Says whether final processing did what was last projected."""
    done: Counter[tuple[str, str, str]] = Counter()
    for each in outcomes:
        done[each["account"], each["series"], each["type"]] += each["quantity"]
    for account, row in ((each["account"], row) for each in projections for row in each["series"]):
        key, assigned = (account, row["series"]), done[account, row["series"], "assignment"]
        done[*key, "exercise"] -= row["exercised"]
        done[*key, "lapse"] -= row["lapsed"]
        done[*key, "assignment"] -= min(max(assigned, row["assigned_min"]), row["assigned_max"])
    if wrong := sorted({account for (account, _, _), lots in done.items() if lots}):
        return f"FAULT Not as projected: {', '.join(wrong)}"
    return f"OUTLOOK All {counted(len(projections), 'account')} ended as last projected"
