"""Exposures and projections follow each change by itself. Here they are worked out from nothing each time."""

from collections import Counter
from datetime import timedelta
from random import Random

import orjson
import pytest

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.model.instruments import Future
from streams.model.prices import SCALE, to_number
from streams.rules.position_limits import Unpriced, worst_findings, worst_of
from tests.support import notation
from tests.support.scenario import built_in_rulebook

ACCOUNTS = ["ann", "bob", "cat", "dan", "eve", "fay"]
SERIES = ["OZWH27 C600", "OZWH27 P600", "OZWH27 C605", "CSO.ZWH27-ZWK27 C-15", "OZWK27 C600", "OZWK27 P620"]
MONTHS = {"ZWH27": 2027 * 12 + 2, "ZWK27": 2027 * 12 + 4}
RULEBOOK = built_in_rulebook()


def sides(symbol):
    """The futures that a symbol counts in, each with the side of an exercised lot."""
    futures = symbol.split()[0].removeprefix("CSO.").removeprefix("O").split("-")
    return dict(zip(futures, (-1, 1) if " P" in symbol else (1, -1), strict=False))


class Plain:
    """Takes each holding's lots and each delta from the engine, since those have tests of their own."""

    def __init__(self, engine, views):
        accounts = engine.clearing.accounts
        self.holdings = [each for held in accounts.by_name.values() for each in held.values()]
        self.deltas, self.is_market = accounts.weights.deltas.rows, engine.context.book == "market"
        self.prices = {
            key: each["underlying_price"] for key, each in views["outlook"].items() if "/" not in key
        }

    def findings(self, owner, changes):
        nets, futures, options, unpriced = Counter(changes), Counter(), Counter(), Counter()
        for each in self.holdings:
            nets.update({each.symbol: each.long - each.short} if each.account.owner == owner else {})
        for symbol, net in nets.items():
            months, (delta, source) = (
                tuple(map(MONTHS.get, sides(symbol))),
                self.deltas.get(symbol, (SCALE, "")),
            )
            for month, side in zip(months, (1, -1), strict=False):
                (options if source else futures).update({month: side * net * delta})
            if source == "full" and net:
                unpriced[Unpriced(months, 1 if net * delta > 0 else -1)] += abs(net * delta)
        held = {month: futures[month] + options[month] for month in sorted({*futures, *options})}
        return held, worst_findings(
            held, futures, unpriced, [], RULEBOOK.products["ZW"].position_limits, owner
        )[0]

    def exposure(self, owner):
        held, breaches = self.findings(owner, {})
        return {Future("ZW", month).name: to_number(net) for month, net in held.items()}, named(breaches)

    def rows(self, is_theirs):
        """By series: the lots exercised, the fewest and the most assigned, and the net lots that expire."""
        found = {}
        for series in SERIES:
            price, strike = self.prices.get(series.split()[0]), int(series.split()[1][1:])
            pays = price is not None and (price > strike if " C" in series else price < strike)
            everyone = [each for each in self.holdings if each.symbol == series]
            theirs = list(filter(is_theirs, everyone))
            exercised, all_exercised = (
                sum(each.long - each.abandoned if pays else sum(each.exercising.values()) for each in group)
                for group in (theirs, everyone)
            )
            short, all_short = (sum(each.short for each in group) for group in (theirs, everyone))
            drawn = min(all_exercised, all_short) if self.is_market else 0
            outside = max(0, all_short - sum(each.long for each in everyone)) if self.is_market else all_short
            fewest, most = max(0, drawn - (all_short - short)), min(short, drawn + (outside if pays else 0))
            if theirs and (price is not None or exercised or most):
                expiring = None if price is None else sum(each.long for each in theirs) - short
                found[series] = exercised, fewest, most, expiring
        return found

    def projected_breaches(self, owner):
        rows, cases = self.rows(lambda each: each.account.owner == owner), []
        for future in sorted({future for series in rows for future in sides(series)}):
            for lean in (1, -1):
                changes = Counter()
                for series, (exercised, fewest, most, expiring) in rows.items():
                    leans = sides(series).get(future, next(iter(sides(series).values())))
                    taken = exercised - (fewest if leans == lean else most)
                    changes.update({series: -taken if expiring is None else -expiring})
                    changes.update({leg: side * taken for leg, side in sides(series).items()})
                cases += self.findings(owner, changes)[1]
        return named(worst_of(cases))

    def projection(self, account):
        rows = self.rows(lambda each: each.account is account)
        return {series: row[:3] for series, row in rows.items()}, self.projected_breaches(account.owner)


def named(findings):
    return {(each.name, abs(to_number(each.position))) for each in findings}


def published(breaches):
    return {(each["limit"], abs(each["position"])) for each in breaches}


def random_row(random, number):
    account, symbol = random.choice(ACCOUNTS), random.choice([*SERIES, *MONTHS])
    long, short = (random.choice([0, random.randint(1, 9) * random.choice([1, 1, 700])]) for _ in range(2))
    return random.choice(
        [
            *[("hold", symbol, f"{account} {long}/{short}")] * 3,
            ("hold", symbol, f"{account} {long}/{short} of {random.choice(['mill', 'fund', account])}"),
            (random.choice(["buy", "sell"]), symbol, f"{account} {long + 1} as {number}"),
            *[
                (
                    random.choice(["exercise", "exercise", "abandon"]),
                    random.choice(SERIES),
                    f"{account} {long or 1}",
                )
            ]
            * 3,
            ("trade", "ZWH27", str(random.choice([598, 600, 602, 606]))),
            ("settle", random.choice(SERIES), f"3 for 2027-02-16 delta {random.randint(1, 9) / 10}"),
        ]
    )


@pytest.mark.parametrize("book", ["firm", "market"])
@pytest.mark.parametrize("day", ["2027-02-17", "2027-02-19"])
@pytest.mark.parametrize("seed", range(2))
def test_following_each_change_gives_what_a_plain_recomputation_does(seed, day, book):
    random, start = Random(f"{seed} {day} {book}"), notation.chicago(f"{day} 09:00")
    processor = Processor(RULEBOOK, EngineSettings(book=book), ["ZW"])
    views, breached = {"outlook": {}, "exposures": {}}, False
    opening = [("settle", "ZWH27", "601 for 2027-02-16"), ("settle", "ZWK27", "615 for 2027-02-16")]
    for second in range(120):
        rows = (
            [random_row(random, f"{second}-{n}") for n in range(random.randint(1, 3))] if second else opening
        )
        for number, row in enumerate([*rows, ("clock", "ZW", "")]):
            when = start + timedelta(seconds=second + (row[0] == "clock"))
            processor.feed(orjson.dumps(notation.record(when, *row, f"{second}-{number}")), {})
        taken = processor.outbox.take()
        assert "dead-letters" not in taken
        for topic, view in views.items():
            for key, value in taken.get(topic, ()):
                view[key.decode()] = orjson.loads(value) if value else None
            views[topic] = {key: each for key, each in view.items() if each}

        plain = Plain(processor.engines["ZW"], views)
        accounts = {each.account.name: each.account for each in plain.holdings}
        exposures = {e["owner"]: (e["months"], published(e["breaches"])) for e in views["exposures"].values()}
        assert {owner: each for owner, each in exposures.items() if each[0]} == {
            each.owner: plain.exposure(each.owner) for each in accounts.values()
        }
        projections = {
            each["account"]: (
                {
                    row["series"]: (row["exercised"], row["assigned_min"], row["assigned_max"])
                    for row in each["series"]
                },
                published(each["breaches"]),
            )
            for each in views["outlook"].values()
            if each["type"] == "projection"
        }
        expected = {name: plain.projection(account) for name, account in accounts.items()}
        assert projections == {name: each for name, each in expected.items() if each[0]}
        breached |= any(breaches for _, breaches in projections.values())
    assert breached, "the made-up day no longer reaches a limit"
