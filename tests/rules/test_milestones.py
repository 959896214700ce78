from datetime import date, time

from streams.model.times import format_time
from streams.rules.expiry import milestones
from tests.support.notation import in_chicago
from tests.support.scenario import built_in_rulebook


def test_phases_keep_their_order_when_a_deadline_is_before_the_close():
    book = built_in_rulebook()
    early = {"exercise_deadline": time(12), "final_processing": time(13), "countdown_minutes": (5, 10, 5)}
    terms = book.products["ZW"].options.model_copy(update=early)
    steps = milestones(book.calendar, book.sessions("ZW"), terms, date(2027, 2, 19))
    assert [(in_chicago(format_time(step.at))[11:], step.phase) for step in steps] == [
        ("16:00", "last_trading_day"),
        ("13:10", "close_approaching"),
        ("13:15", "close_approaching"),
        ("13:20", "closing_call"),
        ("13:25", "exercise_window"),
        ("13:25", "corrections"),
        ("13:25", "expired"),
    ]
