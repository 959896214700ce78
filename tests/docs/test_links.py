"""Every relative link in the manual leads somewhere, and the contributor pages name files that exist."""

import re
import tomllib
from collections import Counter
from pathlib import Path
from urllib.parse import unquote

import pytest

ROOT = Path(__file__).resolve().parents[2]
README = ROOT / "README.md"
PAGES = [README, ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
CONTRIBUTOR_PAGES = sorted((ROOT / "docs" / "contributing").glob("*.md"))


def name(page):
    return page.relative_to(ROOT).as_posix()


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them: lower case, no punctuation, hyphens for spaces, and a number on a repeat."""
    found, seen = set(), Counter()
    for heading in re.findall(r"(?m)^#+ +(.*?) *$", prose(page)):
        text = re.sub(r"\]\([^)]*\)", "", heading).lower()
        slug = re.sub(r"[^\w -]", "", text).replace(" ", "-")
        found.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
        seen[slug] += 1
    return found


def links(page):
    """Each relative link and image as it is written, with the file and the anchor that it names."""
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for inline, defined in re.findall(r"(?m)\]\(([^)\s]+)|^\[[^\]]+\]: +(\S+)", text):
        if not re.match(r"[a-z]+:", link := inline or defined):
            path, _, anchor = unquote(link).partition("#")
            yield link, (page.parent / path).resolve() if path else page, anchor


def broken_links(page):
    return [
        link
        for link, target, anchor in links(page)
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target))
    ]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_a_file_and_a_heading(page):
    assert broken_links(page) == []


def test_a_broken_link_is_found(tmp_path):
    (tmp_path / "other.md").write_text("# The `tail` command: flags\n## Twice\n## Twice\n```\n# code\n```\n")
    good = ["other.md#the-tail-command-flags", "other.md#twice-1", "#here", "https://example.com/gone"]
    bad = ["gone.md", "other.md#twice-2", "other.md#code", "#there"]
    page = tmp_path / "page.md"
    page.write_text("# Here\n" + "".join(f"[`a` link]({link})\n" for link in good + bad))
    assert broken_links(page) == bad


def test_readme_leads_to_every_page():
    """Directly, or through a page that it links."""
    linked = {target for _, target, _ in links(README)}.intersection(PAGES)
    reached = linked | {target for page in linked for _, target, _ in links(page)}
    assert [name(page) for page in PAGES[1:] if page not in reached] == []


@pytest.mark.parametrize("page", CONTRIBUTOR_PAGES, ids=name)
def test_paths_on_contributor_pages_exist(page):
    """A path is a file with a suffix or a folder with a slash at its end, from the root or from streams/."""
    paths = re.findall(r"`((?:\w+/)+(?:\w+\.\w+)?|streams/[\w/]+)`", prose(page))
    assert paths
    assert [
        path for path in paths if not any((top / path).exists() for top in (ROOT, ROOT / "streams"))
    ] == []


def test_architecture_lists_every_package_in_the_enforced_order():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["importlinter"]
    layers = next(each["layers"] for each in contracts["contracts"] if each.get("containers") == ["streams"])
    listed = re.findall(r"(?m)^\| `(\w+)` \|", prose(ROOT / "docs" / "contributing" / "architecture.md"))
    packages = {path.parent.name for path in (ROOT / "streams").glob("*/__init__.py")}
    assert set(listed) == packages
    assert [each for each in listed if each in layers] == [each for each in layers if each in listed]
