"""`strikeline console`."""

import asyncio
import signal
from contextlib import suppress

import click

from streams.cli.kafka_calls import ask_prefix
from streams.cli.settings import command
from streams.cli.terms import TermsSettings
from streams.console.follow import follow
from streams.console.server import ConsoleServer
from streams.console.settings import ConsoleSettings
from streams.console.view import View
from streams.kafka.patches.clients import ignore_abandoned_requests
from streams.kafka.settings import Connection, split_address
from streams.model.errors import Failure
from streams.ops.logs import configure_logging
from streams.rulebook.book import Rulebook


@command()
def console(connection: Connection, settings: ConsoleSettings, terms: TermsSettings) -> None:
    """Serve a read-only page of all products, and its JSON API.

    It reads only the output topics, so it shows everything however many workers run. It has no login,
    so it shows no account or position unless --show-accounts is given.

    \b
    Example:
      strikeline console --brokers 127.0.0.1:9092 --listen 127.0.0.1:8470
    """
    view = View(ask_prefix(connection))
    rulebook = terms.agreed(view.terms)
    codes = [*rulebook.products, *rulebook.left_out]
    if unknown := sorted(settings.storage.keys() - set(codes)):
        message = f"{unknown[0]!r} is not one of the rulebook's products: {', '.join(codes)}"
        raise click.BadParameter(message, param_hint="--storage-rates")

    loaded: dict[str, Rulebook] = {}

    def current() -> Rulebook:
        """The flags were judged at the start. From then on, only the choice of products counts."""
        if not (published := view.terms):
            return rulebook
        if (key := published.fingerprint) not in loaded:
            stored = published.terms.load_rulebook()
            chosen = [code for code in terms.codes if code in stored.products]
            loaded[key] = stored.only(chosen) if chosen else stored
        return loaded[key]

    try:
        server = ConsoleServer(split_address(settings.listen), view, current, settings)
    except OSError as error:
        raise Failure(f"cannot serve on {settings.listen}: {error.strerror}; try another --listen") from None

    async def run() -> None:
        loop = asyncio.get_running_loop()
        following = asyncio.create_task(follow(view, connection))
        loop.set_exception_handler(ignore_abandoned_requests)
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, following.cancel)
        with suppress(asyncio.CancelledError):
            await following

    configure_logging()
    with server:
        click.echo(f"The console is at {server.url}/ (Ctrl-C stops it)")
        asyncio.run(run())
