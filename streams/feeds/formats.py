"""Tells a file's format from its content, and hands it to that format's reader."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Final

from streams.feeds import daily, datamine, fixml, json_lines
from streams.feeds.entries import Entry, FeedError, InputFile
from streams.feeds.lines import as_utf8, read_chunks, split_lines
from streams.feeds.table import possible_headers
from streams.model.errors import quoted

# A header, or the first good record, must be this near the top.
_HEAD_LINES: Final = 50
_TABLES: Final = ((datamine.recognises, datamine.read), (daily.recognises, daily.read))
_LAYOUTS: Final = {
    "a DataMine top-of-book file": datamine.COLUMNS,
    "Barchart's daily bars": (*daily.BARCHART_COLUMNS, "openinterest"),
    "a table of settlements": daily.PLAIN_COLUMNS,
}
_ARCHIVES: Final = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh": "compressed with bzip2",
    b"\x1f\x8b": "gzipped twice",
}


def read_file(file: InputFile, on_read: Callable[[int], None] = lambda _: None) -> Iterator[Entry]:
    """The file's records in its own order. Reads it once and never seeks. Raises `FeedError`."""
    chunks = as_utf8(read_chunks(file.path, on_read), file.path)
    first = next(chunks, b"")
    if fixml.recognises(first):
        return fixml.read(file, chain([first], chunks))
    lines = split_lines(chain([first], chunks))
    numbered = enumerate(lines, 1)
    head = list(islice(((number, line) for number, line in numbered if line.strip()), _HEAD_LINES))
    for index, (_, line) in enumerate(head):
        for header in possible_headers(line):
            for recognises, read in _TABLES:
                if recognises(header):
                    if index:
                        file.ignored["lines above a header"] += index
                    return read(file, header, chain(head[index + 1 :], numbered))
    if json_lines.recognises([line for _, line in head]):
        return json_lines.read(file, chain(head, numbered))
    raise FeedError(f"{file.path}: {_what_it_is(head[0][1])}")


def _what_it_is(first: bytes) -> str:
    for magic, kind in _ARCHIVES.items():
        if first.startswith(magic):
            return f"this is {kind}; give JSON Lines or CSV, plain or gzipped"
    if b"\0" in first:
        return "this is binary, or UTF-16 with no byte-order mark; give JSON Lines or CSV in UTF-8"
    if first.lstrip().startswith((b"[", b"{")):
        return "this is not JSON Lines, which has one whole object on each line; `jq -c` can write that"
    for header in possible_headers(first):
        for layout, columns in _LAYOUTS.items():
            missing = [name for name in columns if not header.has(name)]
            if len(missing) < len(columns) / 2:
                return f"this looks like {layout}, but its header lacks {', '.join(missing)}"
    return (
        "not JSON Lines, a DataMine top-of-book CSV, Barchart's daily bars, or a CSV with the columns"
        f" date, symbol and settle. It begins {quoted(first.decode(errors='replace'))}"
    )
