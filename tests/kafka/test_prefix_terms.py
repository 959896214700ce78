"""The terms as a value: what survives storing, and what the public part gives away."""

import tomllib

import msgspec
import pytest
from pydantic import SecretStr

from streams.kafka.prefix_terms import PrefixTerms, dotted_keys
from streams.rulebook.loader import LATER_AMENDMENTS, load_rulebook

FILE = r"""
[products.ZW.options]
grids = [{ step = 2.5, percent = 10, since = 2027-02-22 }, { step = 10, percent = 50, serials = false }]
exercise_deadline = 17:15:00
[products.ZW.position_limits.exemptions]
"Müller & \"Söhne\" a.G. 🌾\u007f" = { all_months = 9000 }
[products.ZC.position_limits]
[amendments.wider]
effective = 2027-03-01
products.ZW.position_limits.exemptions.mill.spot = 700
"""


def test_stored_terms_give_the_rulebook_that_the_files_gave(tmp_path):
    (tmp_path / "ours.toml").write_text(FILE, encoding="utf-8")
    terms = PrefixTerms(later_amendments=True, rulebook=dotted_keys(tomllib.loads(FILE)))
    stored = msgspec.json.decode(msgspec.json.encode(terms), type=PrefixTerms)
    ours, theirs = stored.load_rulebook(), load_rulebook([LATER_AMENDMENTS, tmp_path / "ours.toml"])
    assert (ours.products, ours.amendments) == (theirs.products, theirs.amendments)
    assert stored.fingerprint == terms.fingerprint


def test_the_public_part_is_the_same_whatever_the_secret_and_the_exemptions():
    def terms(secret, text):
        salted = PrefixTerms(rulebook=dotted_keys(tomllib.loads(text)), salt=secret[::-1])
        return salted.changed({"secret": salted.digest(SecretStr(secret))})

    one, other = terms("wheat", FILE), terms("barley", FILE.replace("mill", "bakery").replace("9000", "1"))
    assert one.public() == other.public()
    assert one.public().load_rulebook().products["ZW"].position_limits.exemptions == {}
    assert one.differences(other) == ["other exemptions from position limits", "another secret"]


@pytest.mark.parametrize(
    "change",
    [{"clock": "event"}, {"products": ("ZW",)}, {"pace_s": 2}, {"rulebook": {"a": "1"}}, {"salt": "x"}],
    ids=str,
)
def test_each_term_counts_in_the_fingerprint(change):
    assert PrefixTerms().changed(change).fingerprint != PrefixTerms().fingerprint
