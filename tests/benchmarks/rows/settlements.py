"""The exchange's settlement files, and a year of daily settlements. All are made up here."""

import random
import tempfile
from datetime import date, timedelta
from pathlib import Path

from streams.feeds.feed import open_feed
from streams.model.instruments import MONTH_CODES
from streams.model.prices import SCALE, format_eighths
from streams.rulebook.loader import load_rulebook
from tests.benchmarks.width import Row, cpu_seconds
from tests.support.files import strikeline

STRIKES = 100  # in each chain
# Each product's Globex code, and the clearing codes of its future and its options.
PRODUCTS = [("ZC", "C", "PY"), ("ZW", "W", "WZ"), ("KE", "KW", "OKE"), ("ZS", "S", "CZO")]
MONTHS = {3: "MAR", 5: "MAY", 7: "JLY"}


def chains(rows):
    """A product, a year, a month and a right, with the strike, premium in eighths and lots of each row."""
    dice = random.Random(rows)
    for number in range(rows // STRIKES):
        series = [(300 + 5 * n, dice.randrange(1, 2400), dice.randrange(9000)) for n in range(STRIKES)]
        yield (
            PRODUCTS[number // 2 % 4],
            2028 + number // 24 % 30,
            [*MONTHS][number // 8 % 3],
            number % 2,
            series,
        )


def fixml_text(rows):
    """Each record has the elements and attributes that the exchange's have."""
    yield "<FIXML><Batch>"
    for (code, cleared, _), year, month, is_call, series in chains(rows):
        ends, mmy = f"{year}-{month - 1:02}-19", f"{year}{month:02}"
        for strike, eighths, lots in series:
            yield (
                f'<MktDataFull BizDt="2027-01-11"><Instrmt Exch="CBT" ID="{cleared}" Sym="O{code}"'
                f' SecTyp="OOF" CFI="OCAAPS" StrkPx="{strike / 100}" MMY="{mmy}" Src="H" MatDt="{ends}"'
                f' PutCall="{is_call}"><Evnt EventTyp="7" Dt="{ends}" Txt="{ends}"/></Instrmt>'
                f'<Undly Exch="CBT" ID="{cleared}" SecTyp="FUT" CFI="FXXXXX" MMY="{mmy}"/>'
                f'<Full Typ="6" Px="{eighths / 800}" PxDelta="{lots / 9000:.5f}" Mkt="CBT"/>'
                '<Full Typ="B" Sz="0" Mkt="CBT" OpenClsSettlFlag="4"/>'
                f'<Full Typ="C" Sz="{lots}" Mkt="CBT" OpenClsSettlFlag="4"/></MktDataFull>'
            )
    yield "</Batch></FIXML>"


def stlags_text(rows):
    def row(*cells):
        return f"{cells[0]:<6}" + "".join(f"{cell:>11}" for cell in cells[1:])

    yield "FINAL PRE-CLEARING PRICES AS OF 01/11/27 06:00 PM (CST)"
    yield row("STRIKE", "OPEN", "HIGH", "LOW", "LAST", "SETT", "CHGE", "EST.VOL", "SETT", "VOL", "INT")
    for (_, _, code), year, month, is_call, series in chains(rows):
        yield f"{code} {MONTHS[month]}{year % 100} Options {'CALL' if is_call else 'PUT'}"
        for strike, eighths, lots in series:
            premium = format_eighths(eighths * SCALE // 8)
            yield row(strike * 10, *["----"] * 4, premium, "UNCH", "", premium, lots // 9, lots)
    yield "END OF REPORT"


def rows_a_second(text_of):
    def measure(rows):
        rulebook = load_rulebook(rule_set="exchange")

        def read(path):
            with open_feed([path], rulebook) as feed:
                assert sum(entry[7] is None for entry in feed.entries) >= rows

        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "cbt.settle.s.txt"
            path.write_text("\n".join(text_of(rows)))
            return rows / cpu_seconds(read, path)

    return measure


def daily_text(days):
    """Fourteen months of corn, on a random walk."""
    dice, calendar, day, level = random.Random(days), load_rulebook().calendar, date(2027, 1, 1), 450
    yield "date,symbol,settle"
    for _ in range(days):
        day = calendar.next_business_day(day)
        level += dice.gauss((450 - level) / 200, 5)
        ahead = day + timedelta(days=18)
        first = ahead.year * 12 + ahead.month - 1
        months = [month for month in range(first, first + 36) if MONTH_CODES[month % 12] in "HKNUZ"]
        for month in months[:14]:
            price = round(4 * (level + 1.5 * (month - first) + dice.gauss(0, 0.4))) / 4
            yield f"{day},ZC{MONTH_CODES[month % 12]}{month // 12 % 100},{price}"


def seconds_a_year(days):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "corn.csv"
        path.write_text("\n".join(daily_text(days)))

        def replay():
            result = strikeline("replay", path, "--out", f"{folder}/out")
            assert result.exit_code == 0, result.output

        return cpu_seconds(replay) * 252 / days


ROWS = [
    Row("FIXML settlements", "rows a second", "at least 80,000", 10_000, "rows", rows_a_second(fixml_text)),
    Row("`stlags`", "rows a second", "at least 80,000", 10_000, "rows", rows_a_second(stlags_text)),
    Row("Corn's daily settlements, replayed", "s a year", "at most 0.7", 252, "days", seconds_a_year),
]
