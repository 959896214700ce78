import pytest

from streams.model.errors import BadRecord
from streams.model.times import format_time, parse_time

# 2027-01-12 is 57 years, 14 leap days and 11 days after the epoch.
SECONDS = (57 * 365 + 14 + 11) * 86_400 + 15 * 3_600


@pytest.mark.parametrize(
    "value",
    [
        "2027-01-12T15:00:00.25Z",
        "2027-01-12t15:00:00.250z",
        "2027-01-12 09:00:00.25-06:00",
        "2027-01-12T16:00:00.250000000+0100",
        SECONDS + 0.25,
        f"{SECONDS}.25",
        SECONDS * 10**3 + 250,
        SECONDS * 10**6 + 250_000,
        SECONDS * 10**9 + 250_000_000,
    ],
)
def test_every_form_of_a_time(value):
    assert parse_time(value) == SECONDS * 10**9 + 250_000_000


@pytest.mark.parametrize(
    ("value", "says"),
    [
        ("2027-01-12T15:00:00", "has no zone"),
        ("2027-02-30T15:00:00Z", "does not exist"),
        ("2027-01-12", "give RFC 3339"),
        (True, "give RFC 3339"),
        (-1, "no epoch time"),
        (1e30, "no epoch time"),
    ],
)
def test_what_is_not_a_time(value, says):
    with pytest.raises(BadRecord, match=says):
        parse_time(value)


@pytest.mark.parametrize(
    ("nanoseconds", "decimals"), [(0, ""), (250_000_000, ".250"), (1_000, ".000001"), (1, ".000000001")]
)
def test_output_is_utc_with_the_decimals_that_it_needs(nanoseconds, decimals):
    assert format_time(SECONDS * 10**9 + nanoseconds) == f"2027-01-12T15:00:00{decimals}Z"
