from datetime import date

import pytest

from streams.model.instruments import month_index
from streams.model.prices import to_number
from streams.rulebook.listing import chains_in_cycle, future_last_day, last_trading_day, terms_for
from streams.rulebook.values import in_force
from tests.support.scenario import built_in_rulebook

BOOK = built_in_rulebook()


def last_day(chain) -> date:
    return last_trading_day(BOOK.calendar, terms_for(BOOK.products[chain.product], chain), chain.month)


def cycle(product: str, day: str) -> set[str]:
    chains = chains_in_cycle(
        product, BOOK.products[product], date.fromisoformat(day), last_day, BOOK.calendar
    )
    return {chain.name.removeprefix("CSO.").replace(product, "") for chain in chains}


@pytest.mark.parametrize(
    ("chain", "day"),
    [
        ("OZWZ12", "2012-11-23"),
        ("OZWZ25", "2025-11-21"),  # the month's last business day is itself a Friday
        ("OZWF26", "2025-12-26"),
        ("OZWH26", "2026-02-20"),
        ("OZWZ26", "2026-11-20"),  # only one business day follows the 27th
        ("OZWF27", "2026-12-24"),  # the Friday is Christmas
        ("OWEUJ27", "2027-03-25"),  # the Friday is Good Friday
        ("CSO.ZCZ26-ZCN27", "2026-11-20"),
        ("CSO.ZMF27-ZMH27", "2026-12-24"),
    ],
)
def test_last_trading_day(chain, day):
    assert last_day(BOOK.symbols.parse(chain, 2026)).isoformat() == day


@pytest.mark.parametrize(("month", "day"), [(3, "2027-03-12"), (7, "2027-07-14")])
def test_futures_end_the_business_day_before_the_15th(month, day):
    assert future_last_day(BOOK.calendar, BOOK.products["ZW"], month_index(2027, month)).isoformat() == day


@pytest.mark.parametrize(
    ("product", "chains"),
    [
        (
            "ZW",
            "OG27 OH27 OJ27 OK27 ON27 OU27 OZ27 OH28"
            " H27-K27 K27-N27 N27-U27 U27-Z27 Z27-H28 H27-N27 N27-Z27 Z27-N28 N27-N28 Z27-Z28",
        ),
        ("ZC", "H27-K27 K27-N27 N27-U27 U27-Z27 Z27-H28 H27-N27 H27-Z27 N27-Z27 Z27-N28 Z27-Z28"),
        (
            "ZM",
            "H27-K27 K27-N27 N27-Q27 Q27-U27 U27-V27 V27-Z27 Z27-F28 F28-H28 N27-Z27 Q27-Z27 U27-Z27 Z27-N28",
        ),
        ("WEU", "OG27 OH27 OJ27 OK27 OU27 OZ27"),
    ],
)
def test_chains_in_the_cycle(product, chains):
    assert cycle(product, "2027-01-12") == set(chains.split())


def test_chain_counts_through_its_last_trading_day():
    friday, monday = cycle("ZW", "2027-02-19"), cycle("ZW", "2027-02-22")
    assert friday - monday == {"OH27", "H27-K27", "H27-N27"}
    assert monday - friday == {"OM27", "OK28", "H28-K28", "H28-N28"}


@pytest.mark.parametrize(
    ("day", "corn", "wheat"),
    [
        ("2008-02-08", 20, 30),
        ("2008-02-11", 20, 60),
        ("2008-03-28", 30, 60),
        ("2011-08-22", 40, 60),
        ("2014-05-01", 35, 45),
        ("2014-11-03", 25, 35),
        ("2015-05-01", 30, 40),
        ("2015-11-02", 25, 35),
        ("2020-05-01", 25, 40),
        ("2021-05-03", 40, 45),
        ("2022-03-07", 35, 85),
        ("2022-05-02", 50, 70),
        ("2023-11-01", 35, 50),
        ("2024-11-01", 30, 40),
        ("2026-05-01", 30, 45),
    ],
)
def test_default_daily_limits(day, corn, wheat):
    limits = [in_force(BOOK.products[code].daily_limits, date.fromisoformat(day)) for code in ("ZC", "ZW")]
    assert [to_number(limit) for limit in limits] == [corn, wheat]
