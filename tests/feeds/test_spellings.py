import pytest

from streams.feeds.codes import meanings_by_root
from streams.feeds.tables.spellings import Spellings
from streams.model.errors import BadRecord, OtherProduct
from streams.rulebook.loader import ConfigError, load_rulebook

EXCHANGE = load_rulebook(rule_set="exchange")

SPELLED = {
    "ZCK28": "ZC  MAY 28;ZC May'28;zc may 2028;ZCMAY28;ZC MAY-28;ZC 05-28;ZC 5/2028;ZC 2028-05;ZC 202805;"
    "ZCK28-CBOT;ZCK8 (CBOT);CBOT:ZCK2028;F.US.ZCEK28;CON.F.US.ZCE.K28;CK8^2;1CK8;ZCK28.F;ZCK8 (May '28)",
    "ZCK18": "CK8^1;CK18^1",
    "ZWN28": "ZWAN28;ZW JULY 28",
    "ZMF28": "ZMEF28;ZMJAN28;06F8",
    "ZSX28": "ZSEX28;S X8 Comdty",
    "ZLZ28": "ZLEZ28;1BOZ8",
    "KEU28": "KWEU28;KE SEPT 28",
    "WEUH28": "WEU MAR 28",
    "XCK28": "XC MAY 28;/XCK8",
    "ZCK28-ZCN28": "ZCEK8-ZCEN8;ZC MAY28-JUL28;@CK28-@CN28;ZCK8-N8-CBOT",
    "OZCK28 C450": "OZCK8 C0450;ZCK8|450C;@CK28C4500;./OZCK28C450:XCBT;PYK8 C450;ZC MAY28 450 Call;C K8C 450",
    "OZCM28 P450": "ZCM8|450P;ZC JUN 28 PUT 450",
    "OZSK28 C1100": "@SK28C11000;OZSK8C1100",
    "OZLK28 P49.5": "@BOK28P4950;ZLK8|49.5P",
    "OZWK28 C2500": "ZWK8 C2500",
    "OCDK28 C450": "CDFK8 C450",
    "CSO.ZCK28-ZCN28 P-5": "CZCK8 P-5;PYCK28 P-5;ZCK8-N8 P-5;CSO.ZCK28-ZCN28 P-5",
    "CSO.ZWN28-ZWZ28 C10": "WCMN8 C10;CWMN8 C10;CSO.ZWAN8-ZWAZ8 C10",
    "CSO.ZWN28-ZWZ28": "WCMN8;CSO.WN8-Z8",
    "OZWK28 C602.5": "W K8C 602-4 Comdty;W K8C 602'4 Comdty",
}


def name_of(typed, rulebook=EXCHANGE, year=2028):
    return rulebook.symbols.parse(Spellings(rulebook).plain(typed, year), year).name


@pytest.mark.parametrize("name", SPELLED)
def test_spellings(name):
    typed = SPELLED[name].split(";")
    assert {each: name_of(each) for each in typed} == dict.fromkeys(typed, name)


@pytest.mark.parametrize(
    "typed", ["ZC=F", "ZC2!", "C 1 Comdty", "SM1 Comdty", "C A Comdty", "Cc1", "@C#", "ZC.v.0", "ZM1", "CL=F"]
)
def test_a_continuous_series_is_refused_by_name(typed):
    with pytest.raises(BadRecord, match="is a continuous series") as caught:
        name_of(typed)
    assert repr(typed) in caught.value.detail


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("ZCK28 (Jul '28)", "two different months"),
        ("ZCK28 (May '29)", "two different months"),
        ("CK28^1", "two different decades"),
        ("ZC 13-28", "no month"),
        ("@WK28C4500", "decimal point"),
        ("ZCK8|4C", "decimal point"),
        ("CZCK8C50", "decimal point"),
        ("WCMH8 C10", "its month is H"),
        ("ZC 21APR28 450 C", "not a symbol"),
    ],
)
def test_doubt_is_refused(typed, cause):
    with pytest.raises(BadRecord, match=cause):
        name_of(typed)


def test_the_rows_year_tells_a_month_from_a_year():
    assert name_of("ZC 09-12", year=2012) == "ZCU12"
    with pytest.raises(BadRecord, match="may be U12 or Z09"):
        name_of("ZC 09-12", year=2009)


@pytest.mark.parametrize(
    "typed", ["ZOK28", "MWEK8", "CCZ8", "ZWHF28", "ES MAR 28", "ESH8C5000", "ZNM8", "KCK8"]
)
def test_other_products_stay_theirs(typed):
    with pytest.raises(OtherProduct):
        name_of(typed)


def test_no_built_in_root_has_two_meanings():
    assert [root for root, found in meanings_by_root(EXCHANGE).items() if len(found) > 1] == []


def laid_over(tmp_path, text):
    (tmp_path / "mine.toml").write_text(text)
    return load_rulebook([tmp_path / "mine.toml"])


def test_a_users_roots_join_the_built_in_ones(tmp_path):
    rulebook = laid_over(tmp_path, '[products.ZC.vendor_codes]\nMAIZE = "future"')
    assert name_of("MAIZEK8", rulebook) == name_of("ZCEK8", rulebook) == "ZCK28"


@pytest.mark.parametrize("root", ["XC", "OZW", "ZWA", "W"])
def test_a_root_that_is_taken(tmp_path, root):
    with pytest.raises(ConfigError, match=f"vendor_codes.{root}: {root} is the root of something else"):
        laid_over(tmp_path, f'[products.ZC.vendor_codes]\n{root} = "future"')


def test_a_code_that_clearing_and_globex_use_differently(tmp_path):
    rulebook = laid_over(tmp_path, '[products.ZW.clearing_codes]\nCZ6 = "options"')
    with pytest.raises(BadRecord, match="CZ6 is a code for ZC N-Z and for ZW options"):
        name_of("CZ6N8 C10", rulebook)
