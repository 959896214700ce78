"""`strikeline tail`, and which messages its --product and --chain keep."""

import os
import select
import sys
from contextlib import suppress
from datetime import UTC, datetime
from io import UnsupportedOperation
from typing import Any, Final

import click

from streams.cli.kafka_calls import ask_prefix, run_kafka
from streams.cli.settings import command
from streams.cli.tail_table import Table, instrument_named, time_of
from streams.cli.terms import RulebookSettings, refusing_other_products
from streams.feeds.json_lines import object_of
from streams.kafka.reading import tail as read_topic
from streams.kafka.settings import Connection
from streams.model.errors import Failure, printable, quoted
from streams.model.instruments import Chain, Instrument, Series, Spread, Symbols
from streams.model.topics import DEAD_LETTERS, EXPOSURES, INPUT_TOPICS, OUTPUT_TOPICS

_TOPICS: Final = (*OUTPUT_TOPICS, *INPUT_TOPICS)
# In JSON these can only be white space. In an input topic's junk they could split a line or steer a terminal.
_CONTROLS_TO_SPACES: Final = bytes.maketrans(bytes(range(32)), b" " * 32)
_NAMING_FIELDS: Final = ("chain", "series", "via", "symbol")


@command(epilog=f"Topics: {', '.join(_TOPICS)}.")
@click.argument("topic")
@click.option("--new", "only_new", is_flag=True, help="Skip the messages that the topic already holds.")
@click.option("--exit", "stop_at_end", is_flag=True, help="Stop at the topic's present end.")
@click.option("--product", metavar="CODE", help="Show only this product.")
@click.option("--chain", metavar="CHAIN", help="Show only this chain, with what belongs to it.")
@click.option(
    "--format", "form", type=click.Choice(["table", "json"]), help="Unset: a table on a terminal, else JSON."
)
def tail(
    topic: str,
    connection: Connection,
    only_new: bool,
    stop_at_end: bool,
    product: str | None,
    chain: str | None,
    form: str | None,
    terms: RulebookSettings,
) -> None:
    """Print a topic, as a table or as JSON.

    Starts at the beginning and follows the topic until Ctrl-C. Shows only committed messages.

    \b
    Example:
      strikeline tail strikes --brokers 127.0.0.1:9092 --chain OZWH27 --exit
    """
    name = topic if topic in _TOPICS else topic.removeprefix(connection.prefix)
    if name not in _TOPICS:
        raise Failure(f"{quoted(topic)} is not one of the topics: {', '.join(_TOPICS)}")
    if only_new and stop_at_end:
        raise click.UsageError("--new with --exit would print nothing; give one of them")
    if chain is not None and name in (EXPOSURES, DEAD_LETTERS):
        raise click.UsageError(f"the messages of {name} belong to no chain; use --product")
    rulebook = terms.agreed(ask_prefix(connection), whole=True)
    selection = None if product is None and chain is None else Selection(rulebook.symbols, product, chain)
    as_table = form == "table" if form else sys.stdout.isatty()
    printer = Printer(selection, Table(name, rulebook) if as_table else None)
    try:
        with suppress(KeyboardInterrupt):
            run_kafka(read_topic(connection, name, printer, only_new=only_new, follow=not stop_at_end))
    except BrokenPipeError:
        # Python flushes again as it exits, and would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class Printer:
    """Prints each batch that it is called with. Raises `BrokenPipeError` once nobody reads."""

    def __init__(self, selection: "Selection | None", table: Table | None) -> None:
        self._selection, self._table = selection, table
        # Held back until Kafka has answered, so that no heading stands above an error.
        self._heading = [table.heading().encode()] if table else []

    def __call__(self, values: list[bytes]) -> None:
        if selection := self._selection:
            values = [value for value in values if selection.keeps(object_of(value))]
        lines, self._heading = [*self._heading, *map(self._line, values)], []
        if lines:
            sys.stdout.buffer.write(b"\n".join(lines) + b"\n")
            sys.stdout.buffer.flush()
        elif _reader_has_left():
            raise BrokenPipeError

    def _line(self, value: bytes) -> bytes:
        if self._table is None:
            return value.translate(_CONTROLS_TO_SPACES)
        if fields := object_of(value):
            return self._table.row(fields).encode()
        return printable(value.decode(errors="backslashreplace")).encode()


def _reader_has_left() -> bool:
    """On a quiet topic no write would fail, and `tail | head` would never end."""
    poll = select.poll()
    with suppress(UnsupportedOperation):
        poll.register(sys.stdout.fileno(), select.POLLERR)
    return any(events & (select.POLLERR | select.POLLHUP) for _, events in poll.poll(0))


class Selection:
    """Raises `Failure` for a product or chain that could match nothing."""

    def __init__(self, symbols: Symbols, product: str | None, chain: str | None) -> None:
        self._symbols, self._chain = symbols, chain
        self._this_year = datetime.now(UTC).year
        with refusing_other_products(" with ".join(map(quoted, filter(None, (product, chain)))), symbols):
            self._product = None if product is None else symbols.product(product, "--product")
            named = None if chain is None else symbols.parse(chain, self._this_year, "--chain")
        if named and not _chain_of(named):
            raise Failure(f"{named.name} is not an option chain; give one such as OZWH27 or CSO.ZWH27-ZWK27")
        if named and self._product not in (None, named.product):
            raise Failure(f"{named.name} is not of the product {self._product}")

    def keeps(self, message: dict[str, Any]) -> bool:
        product = message.get("product")
        if self._chain is None:
            if isinstance(product, str):
                return product.strip().upper() == self._product
            if message.get("type") == "clock":  # with no product, it is every product's
                return True
        text = next((each for field in _NAMING_FIELDS if isinstance(each := message.get(field), str)), "")
        # As everywhere, a one-digit year is read against the record's own time.
        year = at.year if (at := time_of(message, UTC)) else self._this_year
        found = instrument_named(self._symbols, text, year)
        if self._chain is None:
            return (found.product if found else text.strip().upper()) == self._product
        chain = _chain_of(instrument_named(self._symbols, self._chain, year))
        if chain is None:
            return False
        if message.get("type") == "future":
            return found in chain.underlying.legs
        if message.get("type") == "projection" and isinstance(held := message.get("series"), list):
            return any(isinstance(each, dict) and each.get("chain") == chain.name for each in held)
        return _chain_of(found) == chain


def _chain_of(found: Instrument | None) -> Chain | None:
    if isinstance(found, Series):
        return found.chain
    if isinstance(found, Spread):
        return Chain(found.nearby.month, found)
    return found if isinstance(found, Chain) else None
