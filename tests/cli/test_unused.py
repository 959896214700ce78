from pathlib import Path

from streams.cli.summary import column_lines, skipped_lines
from streams.feeds.entries import MAX_ROOTS, InputFile
from streams.feeds.feed import open_feed
from tests.support.files import RULEBOOK, order, strikeline, trade, write

AT = "2027-01-14T16:00:00Z"


def replayed(tmp_path, *lines, flags=()):
    result = strikeline("replay", write(tmp_path / "f", *lines), "--out", tmp_path / "out", *flags)
    return [" ".join(line.split()) for line in result.stdout.splitlines()]


def test_a_tables_skipped_symbols_and_unused_columns(tmp_path):
    symbols = ("ZWH27", "ZOH27", "ZOK27", "XWH27", "ZWH27-ZCH27")
    lines = replayed(tmp_path, "Date,Symbol,Settle,Trader", *(f"2027-01-14,{x},600,Al" for x in symbols))
    assert "1 used, 4 skipped" in lines[0]
    assert "ZO 2 ZOH27, ZOK27" in lines
    assert "XW 1 XWH27 (a mini, of which only positions are used)" in lines
    assert "ZW-ZC 1 ZWH27-ZCH27" in lines
    assert f"{tmp_path / 'f'}: 'Trader'" in " ".join(lines)


def test_following_the_advice_uses_the_symbol(tmp_path):
    table = ("Date,Symbol,Settle", "2027-01-14,WHEATH27,600")
    [advice] = [line for line in replayed(tmp_path, *table) if "vendor_codes" in line]
    lines = replayed(tmp_path, *table, flags=("--rulebook", write(tmp_path / "mine.toml", advice)))
    assert "1 used, 0 skipped" in lines[0]
    assert not any("Skipped" in line or "Columns" in line for line in lines)


def test_json_lines_are_told_the_real_cause(tmp_path):
    records = (trade(AT, "ZWAH27"), trade(AT, "ZCH27"), trade(AT, "XWH27"), trade(AT, "ZWH27", "bad"))
    lines = replayed(tmp_path, *records, flags=("--products", "ZW"))
    assert "3 skipped as other products', 1 dead letter" in lines[0]
    start = lines.index("Skipped as other products', by root:")
    assert lines[start + 1 : start + 5] == [
        "ZWA 1 ZWAH27 (only a table may use this spelling; write ZWH27)",
        "ZC 1 ZCH27 (left out by the setting `products`)",
        "XW 1 XWH27 (a mini, of which only positions are used)",
        "",
    ]


def test_skipped_symbols_are_bounded_and_stay_text(tmp_path):
    steering = [order(AT) | {"series": f"OZOH27 C{strike}\x1b[2J"} for strike in range(5)]
    many = [trade(AT, f"Q{number}H27") for number in range(MAX_ROOTS + 49)]
    with open_feed([write(tmp_path / "f", *steering, *many)], RULEBOOK) as feed:
        lines = skipped_lines(feed.skipped)
    assert len(feed.skipped.roots) == MAX_ROOTS
    assert lines[2].endswith(r"OZOH27 C2\x1b[2J and more")
    assert "  and 50 records of further roots, too many to name" in lines
    assert all(line.isprintable() and len(line) <= 100 for line in lines)


def test_unused_columns_are_bounded_and_stay_text():
    def file(name, *titles):
        return InputFile(Path(name), 0, RULEBOOK, columns=[("Date", "date"), *((x, "") for x in titles)])

    alike = [file(name, "a\nb", "") for name in "xyz"]
    wide = file("wide", *(f"{number}" * 500 for number in range(100)))
    lines = column_lines([*alike, file("whole"), wide, *(file("f", str(number)) for number in range(15))])
    assert lines[2] == r"  x and 2 other files: 'a\nb', column 3"
    assert "and 76 more" in " ".join(" ".join(lines).split())
    assert lines[-1].startswith("  and some in 5 other files")
    assert max(map(len, lines)) <= 100
