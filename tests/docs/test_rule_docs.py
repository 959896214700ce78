"""The manual's tables name things that exist, and leave none out."""

import doctest
import re
from pathlib import Path

from tests.support.auditor import documented_draw
from tests.support.schemas import SCHEMAS, message_schema, schema

ROOT = Path(__file__).resolve().parents[2]
REFERENCE = ROOT / "docs" / "reference"
TOPIC_PAGES = sorted(f"rules/{path.name}" for path in (REFERENCE / "rules").glob("*.md"))

CHAPTERS = ["14A", "14D", "10J", "13B", "14Q"]
SECTIONS = ["00", *(f"01.{letter}" for letter in "ABCDEFGHIJ"), "02.A", "02.B", "03", "04", "05", "06"]


def page(name: str) -> str:
    return (REFERENCE / name).read_text(encoding="utf-8")


def source(*folders: str) -> str:
    return "\n".join(
        path.read_text(encoding="utf-8") for each in folders for path in (ROOT / each).rglob("*.py")
    )


def first_column(heading: str) -> list[str]:
    section = page("topics.md").partition(f"## {heading}\n")[2].partition("\n## ")[0]
    return re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE)


def test_rules_page_names_code_and_tests_that_exist():
    files = re.findall(r"`([\w/]+\.(?:py|toml))`", page("rules.md"))
    tests = set(re.findall(r"`(test_\w+)`", page("rules.md")))
    assert files
    assert tests
    assert [file for file in files if not (ROOT / "streams" / file).is_file()] == []
    assert tests - set(re.findall(r"def (test_\w+)", source("tests"))) == set()


def test_rules_page_covers_every_section_of_every_chapter():
    """A bare number is for the chapters that its heading names. Only what is reserved has no test."""
    covered = set()
    for part in page("rules.md").split("\n### ")[1:]:
        heading = part.partition("\n")[0]
        named = [each for each in CHAPTERS if each in heading or heading.endswith("all chapters")]
        for rules, rest in re.findall(r"^\| ([0-9][^|]*) \|(.*)", part, re.MULTILINE):
            assert "`test_" in rest or "Reserved" in rest, rules
            for chapter, section in re.findall(r"(1\d[A-Z])?(0\d(?:\.[A-Z])?)", rules):
                covered.update(each + section for each in ([chapter] if chapter else named))
    assert covered == {chapter + section for chapter in CHAPTERS for section in SECTIONS}


def test_rules_page_links_every_topic_page():
    assert sorted(set(re.findall(r"\]\((rules/[^)#]+)", page("rules.md")))) == TOPIC_PAGES


def test_example_of_a_draw_is_what_the_documented_code_gives():
    example = doctest.DocTestParser().get_doctest(
        page("rules/clearing.md"), {"draw": documented_draw()}, "clearing.md", None, 0
    )
    assert doctest.DocTestRunner().run(example) == (0, 1)


def test_fields_page_links_every_schema():
    files = [path.relative_to(ROOT).as_posix() for path in SCHEMAS.glob("*/*.schema.json")]
    assert [file for file in files if file not in page("fields.md")] == []


def test_topics_page_lists_every_reason():
    assert set(first_column("Verdict reasons")) == set(
        schema(message_schema("verdict"))["properties"]["reason"]["enum"]
    )
    given = set(re.findall(r'refused\(\s*"(\w+)"', source("streams/engine")))
    assert given - set(first_column("Verdict reasons")) == set()
    raised = set(re.findall(r'BadRecord\(\s*"(\w+)"', source("streams")))
    assert raised - set(first_column("Dead-letter reasons")) == set()
