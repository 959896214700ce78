import orjson
import pytest

from streams.model.errors import BadRecord
from streams.model.prices import format_eighths, format_price, parse_price, to_number


@pytest.mark.parametrize(
    "value", [612.5, "612.5", " 612.50 ", "6.125e2", "612'4", "612-4", "612^4", "612 1/2"]
)
def test_every_form_of_a_price_in_cents(value):
    assert parse_price(value, eighths=True) == 612_500_000


@pytest.mark.parametrize(
    ("value", "millionths"),
    [("-0'4", -500_000), ("-14-2", -14_250_000), ("-1 3/8", -1_375_000), ("1/8", 125_000), (0, 0)],
)
def test_sign_covers_the_fraction(value, millionths):
    assert parse_price(value, eighths=True) == millionths


@pytest.mark.parametrize(
    "value", ["612'8", "612'40", "612 3/2", "612,5", "", "NaN", float("inf"), True, [612], 1e9, 0.0000001]
)
def test_what_is_not_a_price(value):
    with pytest.raises(BadRecord, match=r"^bid is ") as refusal:
        parse_price(value, eighths=True, field="bid")
    assert refusal.value.reason == "bad_price"


def test_eighths_are_for_cents_only():
    with pytest.raises(BadRecord):
        parse_price("312'4")


def test_binary_noise_neither_enters_nor_leaves():
    assert 310.1 - 313.15 != -3.05
    assert orjson.dumps(to_number(parse_price(310.1 - 313.15))) == b"-3.05"
    assert orjson.dumps(to_number(parse_price(600.0))) == b"600"


@pytest.mark.parametrize(
    ("millionths", "decimal", "eighths"),
    [(-500_000, "-0.5", "-0'4"), (600_000_000, "600", "600'0"), (50_000, "0.05", "0.05")],
)
def test_formats(millionths, decimal, eighths):
    assert (format_price(millionths), format_eighths(millionths)) == (decimal, eighths)
