"""Plain text for people. It is the same on a terminal and in a pipe."""

import textwrap
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def name_some(names: Iterable[str], most: int = 6) -> str:
    """The first few names with commas between, and how many more there are."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def span(low: int, high: int, sign: str = "") -> str:
    """`2 to 6`, or `6` if the ends meet. `sign` is `+` for a position."""
    return " to ".join(f"{each:{sign if each else ''}}" for each in dict.fromkeys((low, high)))


def wrapped(text: str, first: str, rest: str, width: int = 100) -> list[str]:
    """Breaks text into lines, but never inside a name. `first` and `rest` indent the lines."""
    return textwrap.wrap(
        text,
        width,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def place_name(zone: str) -> str:
    """`New York` for `America/New_York`."""
    return zone.rpartition("/")[2].replace("_", " ")


def aligned(rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> list[str]:
    """`right` holds the indexes of the columns that are aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.rjust(widths[index]) if index in right else cell.ljust(widths[index])
            for index, cell in enumerate(row)
        ).rstrip()
        for row in rows
    ]


def leaves(table: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    """The values in nested tables, with dotted names such as `products.ZW.tick`."""
    for key, value in table.items():
        yield from leaves(value, f"{above}{key}.") if isinstance(value, dict) else [(above + key, value)]
