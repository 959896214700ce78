"""The story's lines on what expiry will bring, and on whether it did."""

from collections import Counter
from collections.abc import Iterator
from typing import Final

from streams.model.text import counted
from streams.tools.demo.board import Board, Fields
from streams.tools.demo.events import Line
from streams.tools.demo.story import FUTURE, OPTION_CHAIN
from streams.tools.demo.wording import eighths, listing, span

_BASES: Final = {"trades": "minute's trades"}
_FATES: Final = ("exercised", "lapsed", "assigned_min", "assigned_max")


class Forecast:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._price: tuple[str, float] | None = None  # the watched outlook's, as last told
        self._pin: float | None = None
        self._told: dict[str, tuple[str, str]] = {}  # by account
        self._projections: dict[str, Fields] = {}  # the latest of each account

    def tell(self, ts: int, projections: list[Fields]) -> Iterator[Line]:
        """Keeps quiet until the settlement minute, since the market's price changes all day."""
        self._projections |= {each["account"]: each for each in projections}
        outlook = self._board.latest("outlook", OPTION_CHAIN)
        if outlook is None or outlook["price_source"] in (None, "market"):
            return
        if (price := (outlook["price_source"], outlook["underlying_price"])) != self._price:
            self._price = price
            yield self._price_line(ts, outlook)
        for account, projection in sorted(self._projections.items()):
            if (words := _in_words(projection)) != self._told.get(account):
                self._told[account] = words
                yield Line(ts, "outlook", *words)

    def _price_line(self, ts: int, outlook: Fields) -> Line:
        price, future = eighths(outlook["underlying_price"]), self._board.latest("future", FUTURE)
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
        for account, projection in self._projections.items():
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
            yield Line(ts, "fault", f"Not as projected: {listing(sorted(wrong))}")
        else:
            yield Line(
                ts, "outlook", f"All {counted(len(self._projections), 'account')} ended as last projected"
            )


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
    text = f"{projection['account']} would {listing(fates or ['have nothing to do'])}"
    return text, f"It would then hold {', '.join(futures)}" if futures else ""
