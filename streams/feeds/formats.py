"""Tells a file's format from its content, and hands it to that format's reader."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import Final

from streams.feeds import cbt_settle, datamine, json_lines, stlags
from streams.feeds.entries import FeedEntry, InputFile
from streams.feeds.globex import databento, mdp, secdef
from streams.feeds.globex.translate import Source
from streams.feeds.lines import MAGIC_BYTES, Line, as_utf8, peeked, split_lines
from streams.feeds.tables import layout, parquet, reader, workbook
from streams.feeds.tables.delimited import declared_separator, possible_headers, possible_rows, require_utf8
from streams.model.errors import quoted

_HEAD_BYTES: Final = 4096
# A header, or the first good record, must be this near the top.
_HEAD_LINES: Final = 50
# The formats that have a header, with the general table last.
_TABLES: Final = (
    (datamine.recognises, datamine.read),
    (cbt_settle.recognises_csv, cbt_settle.read_csv),
    (layout.recognises, reader.read),
)
_UNREAD: Final = {b"7z\xbc\xaf": "7z", b"Rar!\x1a": "RAR", b"\x1f\x8b": "gzip a second time"}


def read_content(file: InputFile, chunks: Iterator[bytes]) -> Iterable[FeedEntry]:
    """The records of a file that is not compressed, in its own order. Raises `FeedError`."""
    head_bytes = MAGIC_BYTES if file.is_live else _HEAD_BYTES
    start, chunks = peeked(chunks, head_bytes)
    if databento.DBN_START.match(start):
        return Source(file, databento.Dbn(file).events(chunks))
    if start.startswith(mdp.MAGIC):
        return Source(file, mdp.read(file, chunks), is_raw=True)
    if parquet.recognises(start):
        # Its columns' names are in no row.
        return _read_lines(file, enumerate(parquet.lines(file, chunks), 0), ",", titled=True)
    if workbook.recognises(start):
        return _read_lines(file, enumerate(workbook.lines(file, chunks, partial(_is_header, file)), 1), ",")
    start, chunks = peeked(as_utf8(file, chunks), head_bytes)
    if not file.is_live and cbt_settle.FIXML_START.match(start[:_HEAD_BYTES]):
        return cbt_settle.read_fixml(file, chunks)
    return _read_lines(file, enumerate(split_lines(chunks), 1))


def _read_lines(
    file: InputFile, lines: Iterator[Line], separator: str = "", *, titled: bool = False
) -> Iterable[FeedEntry]:
    """`separator` is given where it is certain, and `titled` where the first line is surely the header."""
    head = list(islice((line for line in lines if line[1].strip()), 1 if file.is_live else _HEAD_LINES))
    top = [text for _, text in head]
    if not top:
        file.format = "none, since it is empty"
        return iter(())
    if first := next((line for line in top if b"rtype" in line and databento.begins_export(line)), None):
        return Source(file, databento.export_events(file, first, chain(head, lines)))
    if any(map(secdef.DEFINITION.search, top)):
        return Source(file, secdef.read(file, chain(head, lines)))
    if file.is_live and not json_lines.recognises(top):
        raise file.error(
            "a live stream is Databento's, a capture or JSON Lines, and this is none of them;"
            " to read another format to its end and sort it, give /dev/stdin in place of -"
        )
    if stlags.recognises(top):
        return stlags.read(file, chain(head, lines))
    if stacked := layout.stacked_header(file, top):
        return reader.read(file, stacked[0], chain(head[3:], lines), symbol=stacked[1])
    mapping, declared = file.mapping, declared_separator(top[0])
    rows = possible_rows(top[:1] if titled else top)
    for index, (row, end) in enumerate(() if json_lines.is_evident(top) else rows):
        is_object = json_lines.OBJECT_START.match(row)
        for header in () if is_object else possible_headers(row, declared, top[:index]):
            for recognises, read in _TABLES:
                if recognises(header):
                    file.titled = True
                    if not (mapping and read is reader.read):
                        _keep_titles(file, top[:index])
                        return read(file, header, chain(head[end:], lines))
    if json_lines.recognises(top):
        return json_lines.read(file, chain(head, lines))
    if any(map(datamine.FIXED_START.match, top)):
        return datamine.read(file, None, chain(head, lines))
    if packing := next((name for magic, name in _UNREAD.items() if top[0].startswith(magic)), None):
        raise file.error(f"this is packed with {packing}; unpack it, and give the files")
    if b"\0" in top[0]:
        raise file.error("this is binary, or UTF-16 with no byte-order mark, which needs an --encoding")
    for line in head:
        require_utf8(file, line)
    if mapping is None:
        raise file.error(_what_it_is(top))
    file.mapped = True
    header, start = layout.mapped_header(file, mapping, [row for row, _ in rows], declared, separator, titled)
    _keep_titles(file, top[: max(start - 1, 0)])
    return reader.read(file, header, chain(head[start and rows[start - 1][1] :], lines))


def _keep_titles(file: InputFile, titles: list[bytes]) -> None:
    if titles:
        file.titles = [title.decode(errors="replace") for title in titles]
        file.ignored["lines above a header"] += len(titles)


def _is_header(file: InputFile, line: bytes) -> bool:
    if mapping := file.mapping:
        return any(each.separator == "," and layout.fits(mapping, each) for each in possible_headers(line))
    return any(recognises(header) for header in possible_headers(line) for recognises, _ in _TABLES)


def _what_it_is(top: list[bytes]) -> str:
    if top[0].lstrip().startswith((b"[", b"{")):
        return "this is not JSON Lines, which has one whole object on each line; `jq -c` can write that"
    found = [layout.Layout(header) for line in top for header in possible_headers(line)]
    # The header is the line that has the most titles, and not a title above it that has a few.
    for each in sorted(found, key=lambda each: -len(each.columns)):
        missing = [name for name in datamine.COLUMNS if not each.header.has(name)]
        if len(missing) < len(datamine.COLUMNS) / 2:
            return f"this looks like a DataMine top-of-book file, but its header lacks {', '.join(missing)}"
        if len(each.columns) > 1 and each.lacks:
            return f"this looks like a table, but its header lacks {each.lacks}; name that with --columns"
    return (
        "not a known format, nor a table with columns such as date, symbol and settle."
        f" It begins {quoted(top[0].decode(errors='replace'))}. If it is a table, give --columns"
    )
