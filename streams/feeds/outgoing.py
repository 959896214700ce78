"""A feed as the records that go into the input topics."""

from collections.abc import Callable, Iterator

from streams.feeds.entries import NO_TIME, InputFile
from streams.feeds.feed import Feed
from streams.model.errors import BadRecord, OtherProduct
from streams.model.messages import encode
from streams.model.parser import RecordParser
from streams.model.records import EVERY_PRODUCT
from streams.model.times import format_time
from streams.model.topics import TICKS
from streams.rulebook.book import Rulebook

# (ts, topic, product, payload). A record with NO_TIME is due at once.
Outgoing = tuple[int, str, str | None, bytes]


def outgoing(
    feed: Feed,
    rulebook: Rulebook,
    until: int | None,
    on_bad: Callable[[InputFile, int, BadRecord], None],
    was_stopped: Callable[[], bool] = lambda: False,
) -> Iterator[Outgoing]:
    """Bad records go out too, for the worker to keep as dead letters. `on_bad` gets their file and line."""
    parser = RecordParser(rulebook.symbols)
    seen: set[str | None] = set()
    for ts, _, file, line, topic, product, payload, fault in feed.entries:
        try:
            if fault:
                raise BadRecord(*fault[:2])
            parser.parse(payload)
        except OtherProduct:
            pass
        except BadRecord as error:
            on_bad(feed.files[file], line, error)
            yield NO_TIME, topic, product, payload
            continue
        if product == EVERY_PRODUCT:
            # Order holds only within a partition, so each product needs the clock among its own records.
            seen.update(rulebook.products)
            yield from (_clock(ts, code) for code in rulebook.products)
        else:
            seen.add(product)
            yield ts, topic, product, payload
    # A feed that was stopped has more to come, which a clock that ran on would make late.
    if until is not None and not was_stopped():
        yield from (_clock(until, code) for code in rulebook.products if code in seen)


def _clock(ts: int, product: str) -> Outgoing:
    return ts, TICKS, product, encode({"type": "clock", "ts": format_time(ts), "product": product})
