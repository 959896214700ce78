"""`strikeline console`."""

import asyncio
import signal
from contextlib import suppress

import click

from streams.cli.settings import Failure, config_option, setting, with_rulebook, with_settings
from streams.console.settings import DEFAULT_STALE_AFTER_S, ConsoleSettings
from streams.kafka.settings import Connection, split_address
from streams.rulebook.book import Rulebook

stale_after_option = setting(
    "--stale-after-s",
    type=click.FloatRange(1, 86_400),
    default=DEFAULT_STALE_AFTER_S,
    help="Call a product stale when no worker has written its status for this long.",
)


@click.command()
@config_option
@with_settings("connection", Connection)
@setting("--listen", default="127.0.0.1:8470", help="Where to serve the page, as HOST:PORT.")
@stale_after_option
@with_settings("settings", ConsoleSettings)
@with_rulebook
def console(
    connection: Connection,
    listen: str,
    stale_after_s: float,
    rulebook: Rulebook,
    settings: ConsoleSettings,
) -> None:
    """Serve a read-only page of all products, and its JSON API.

    It reads only the output topics, so it shows everything however many workers run. It has no login,
    so it names no account unless --show-accounts is given.

    \b
    Example:
      strikeline console --brokers 127.0.0.1:9092 --listen 127.0.0.1:8470
    """
    from streams.console.follow import follow
    from streams.console.server import ConsoleServer
    from streams.console.view import View
    from streams.kafka.clients import ignore_abandoned_requests
    from streams.ops.logs import configure_logging

    codes = [*rulebook.products, *rulebook.left_out]
    if unknown := sorted(settings.storage.keys() - set(codes)):
        message = f"{unknown[0]!r} is not one of the rulebook's products: {', '.join(codes)}"
        raise click.BadParameter(message, param_hint="--storage-rates")
    view = View()
    try:
        server = ConsoleServer(split_address(listen), view, rulebook, stale_after_s, settings)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--listen") from None
    except OSError as error:
        raise Failure(
            f"cannot serve on {listen}: {error.strerror}; choose another address with --listen"
        ) from None

    async def run() -> None:
        loop, following = asyncio.get_running_loop(), asyncio.create_task(follow(view, connection))
        loop.set_exception_handler(ignore_abandoned_requests)
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, following.cancel)
        with suppress(asyncio.CancelledError):
            await following

    configure_logging()
    with server:
        click.echo(f"The console is at {server.url}/ (Ctrl-C stops it)")
        asyncio.run(run())
