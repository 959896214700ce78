"""The titles, words and spellings of `vocabulary.toml`, and what a cell's word says of its row."""

import re
import tomllib
from functools import cache, lru_cache
from pathlib import Path
from typing import Final

from streams.feeds.tables.numbers import is_blank

_DATA: Final = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))

TITLES: Final[dict[str, list[str]]] = {role: titles.split() for role, titles in _DATA["titles"].items()}
COLUMNS: Final[dict[str, list[str]]] = {kind: titles.split() for kind, titles in _DATA["columns"].items()}
MEANINGS: Final[dict[str, str]] = {w: each for each, words in _DATA["words"].items() for w in words.split()}
ZONES: Final[dict[str, str]] = {w: each for each, words in _DATA["zones"].items() for w in words.split()}
MONTH_SHAPES: Final[list[str]] = _DATA["months"]["shapes"]
RESPELLINGS: Final = {re.compile(pattern): new for pattern, new in _DATA["respellings"].items()}

# The roles that give a row's one price, in the order in which they are preferred.
ONE_PRICE: Final = ("settle", "price", "last")
# The roles whose cells are words that mark a row.
MARKS: Final[tuple[str, ...]] = ("type", "side", "status")
RIGHTS: Final = frozenset(("call", "put", "c", "p"))
SIGNS: Final = dict.fromkeys(("long", "l", "buy", "b"), 1) | dict.fromkeys(("short", "s", "sell"), -1)
AMENDED: Final = frozenset(("cancelled", "corrected"))
CLEARED: Final = frozenset(("n", "no", "false", "0"))
_PUNCTUATION: Final = re.compile(r"[\W_]+")
_SET: Final = frozenset(("y", "yes", "true", "1", "x"))
_OTHER_SIDE: Final = {"long": "short", "short": "long"}
_MARKED: Final = dict.fromkeys(("+", "+1", "1"), "long") | dict.fromkeys(("-", "\u2212", "-1"), "short")


@cache
def phrase(name: str) -> re.Pattern[str]:
    return re.compile(re.sub("\n *", "", _DATA["phrases"][name]), re.IGNORECASE)


def name_of(cell: str) -> str:
    """A title's or a word's letters and digits, in lower case: `TradeSeq#` is `tradeseq`."""
    return _PUNCTUATION.sub("", cell).lower()


def meaning_of(word: str) -> str:
    """What a word says of its row. One that is not known, such as a letter, is given back in lower case."""
    # Bloomberg's fields are named as in PX_SETTLE.
    bare = name_of(word).removeprefix("px") or name_of(word)
    return "plain" if is_blank(word) else MEANINGS.get(bare, bare)


@lru_cache(maxsize=1 << 10)
def meaning_under(title: str, word: str) -> str:
    """What a word means in its column: under `Cancelled` or `Is Short`, a `Y` says what the title does."""
    flagged = meaning_of(re.sub(r"(?i)^is|flag$", "", title))
    if flagged == "sign" and word in _MARKED:
        return _MARKED[word]
    if flagged in COLUMNS["indications"] and word:
        return "statistic"
    if flagged in _OTHER_SIDE and word.lower() in CLEARED:
        return _OTHER_SIDE[flagged]
    is_flag = flagged in (*AMENDED, "preliminary", *_OTHER_SIDE)
    return flagged if is_flag and word.lower() in _SET else meaning_of(word)
