import pytest

from tests.support.scenario import built_in_rulebook


def parse(text: str, year: int = 2027):
    return built_in_rulebook().symbols.parse(text, year)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("zwh7", "ZWH27"),
        ("ZWH2027", "ZWH27"),
        ("ZWZ6", "ZWZ26"),
        ("ZWH5", "ZWH35"),
        ("ZMZ7", "ZMZ27"),
        ("weuh27", "WEUH27"),
        ("ZCZ9-ZCH0", "ZCZ29-ZCH30"),
        ("oweuh7", "OWEUH27"),
        ("ozwh7 c600.0", "OZWH27 C600"),
        ("cso.zwh7-zwk2027 p-15", "CSO.ZWH27-ZWK27 P-15"),
        ("CSO.ZMH27-ZMK27 C-2.50", "CSO.ZMH27-ZMK27 C-2.5"),
        ("CSO.ZCH27-ZCK27 C-0", "CSO.ZCH27-ZCK27 C0"),
    ],
)
def test_names_are_published_in_one_form(text, name):
    assert parse(text).name == name


@pytest.mark.parametrize(
    ("chain", "future"),
    [("OZWG27", "ZWH27"), ("OZWH27", "ZWH27"), ("OZWV27", "ZWZ27"), ("OWEUN27", "WEUU27")],
)
def test_serial_is_on_the_next_future(chain, future):
    assert parse(chain).underlying.name == future
