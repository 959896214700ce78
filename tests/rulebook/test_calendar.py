from datetime import date, timedelta

import holidays
import pytest

from streams.model.times import format_time
from tests.support.notation import in_chicago, instant
from tests.support.scenario import built_in_rulebook

CALENDAR = built_in_rulebook().calendar


def test_holidays_are_the_stock_exchanges():
    """The stock exchange's one-off closings are not holidays, so each is accounted for here."""
    nyse = holidays.financial_holidays("NYSE", years=range(2000, 2061))
    days = (date(2000, 1, 1) + timedelta(days) for days in range(61 * 365 + 16))
    differing = {
        day.isoformat()
        for day in days
        if CALENDAR.is_business_day(day) != (day.weekday() < 5 and day not in nyse)
    }
    grains_traded = {"2012-10-29", "2012-10-30", "2018-12-05", "2025-01-09"}
    grains_settled = {"2001-09-11", "2001-09-13", "2001-09-14"}
    only_stocks_traded = {"2001-12-24", "2002-12-24", "2004-12-31"}
    assert differing == grains_traded | grains_settled | only_stocks_traded


@pytest.mark.parametrize(
    ("moment", "trade_date"),
    [
        ("2027-01-12 15:59:59", "2027-01-12"),
        ("2027-01-12 16:00:00", "2027-01-13"),
        ("2027-01-08 19:00:00", "2027-01-08"),  # Friday evening
        ("2027-01-10 15:59:59", "2027-01-08"),
        ("2027-01-10 16:00:00", "2027-01-11"),
        ("2027-01-17 16:00:00", "2027-01-15"),  # Monday is a holiday
        ("2027-01-18 16:00:00", "2027-01-19"),
        ("2027-03-14 15:59:59", "2027-03-12"),  # the clocks went forward that morning
        ("2027-03-14 16:00:00", "2027-03-15"),
    ],
)
def test_trade_date_begins_at_four_the_day_before(moment, trade_date):
    assert CALENDAR.trade_date(instant(moment)).isoformat() == trade_date


@pytest.mark.parametrize(
    ("product", "trade_date", "hours"),
    [
        ("ZC", "2009-06-30", "18:00 open, 06:00 paused, 09:30 open, 13:15 closed"),
        ("ZC", "2009-07-01", "18:00 open, 07:15 paused, 09:30 open, 13:15 closed"),
        ("ZW", "2012-05-21", "17:00 open, 14:00 closed"),
        ("ZW", "2013-04-08", "19:00 open, 07:45 paused, 08:30 open, 13:15 closed"),
        ("ZM", "2015-07-06", "19:00 open, 07:45 paused, 08:30 open, 13:20 closed"),
        ("ZW", "2025-01-09", "19:00 open, 07:45 paused, 08:30 open, 12:15 closed"),
        # Early closes, and the mornings after a holiday with no evening session.
        ("ZW", "2012-11-23", "09:30 open, 12:00 closed"),
        ("ZW", "2014-12-24", "19:00 open, 07:45 paused, 08:30 open, 12:00 closed"),
        ("ZW", "2015-11-27", "08:30 open, 12:05 closed"),
        ("ZW", "2025-12-26", "08:30 open, 13:20 closed"),
        ("ZW", "2024-01-02", "08:30 open, 13:20 closed"),
        ("ZW", "2024-07-05", "08:30 open, 13:20 closed"),
        # A Sunday's holiday is kept on the Monday, which has had no evening session but in 2010 and 2016-17.
        ("ZW", "2011-12-27", "09:30 open, 13:15 closed"),
        ("ZW", "2022-12-27", "08:30 open, 13:20 closed"),
        ("ZW", "2027-07-06", "08:30 open, 13:20 closed"),
        ("ZW", "2017-01-03", "19:00 open, 07:45 paused, 08:30 open, 13:20 closed"),
        # Days that follow no pattern.
        ("ZW", "2014-07-07", "08:30 open, 13:15 closed"),
        ("ZW", "2011-11-25", "18:00 open, 07:15 paused, 09:30 open, 12:00 closed"),
        ("ZC", "2016-12-23", "19:00 open, 07:45 paused, 08:30 open, 12:05 closed"),
        ("ZC", "2020-07-02", "19:00 open, 07:45 paused, 08:30 open, 12:05 closed"),
        ("ZC", "2024-07-03", "19:00 open, 07:45 paused, 08:30 open, 13:20 closed"),
        # Paris is seven hours ahead, and six while only Chicago is on summer time.
        ("WEU", "2026-11-27", "03:30 open, 11:35 closed"),
        ("WEU", "2027-03-16", "04:30 open, 12:35 closed"),
    ],
)
def test_hours_in_chicago_time(product, trade_date, hours):
    changes = built_in_rulebook().sessions(product).changes(date.fromisoformat(trade_date))
    assert ", ".join(f"{in_chicago(format_time(at))[11:]} {state}" for at, state in changes) == hours
