"""`strikeline ctl`, with a subcommand for each action."""

import asyncio
import getpass
import shlex
import time
import uuid
from typing import Any, Final

import click
import orjson

from streams.cli.kafka_calls import run_kafka
from streams.cli.main import INTERRUPTED
from streams.cli.settings import ABOVE_ZERO, config_option, setting, show, with_settings
from streams.cli.terms import ask_prefix, prefix_rulebook, with_given_terms
from streams.kafka.commands import event_time, find_partition, send_command
from streams.kafka.prefix_terms import GivenTerms
from streams.kafka.settings import Connection
from streams.model.errors import Failure, OtherProduct, printable, quoted
from streams.model.parser import RecordParser
from streams.model.records import ACTIONS, Command
from streams.model.times import format_time
from streams.model.topics import COMMANDS
from streams.rulebook.book import Rulebook

_FIELDS: Final = {
    "chain": ("CHAIN", "Such as OZWH27 or CSO.ZWH27-ZWK27."),
    "strike": ("PRICE", "In the product's unit, such as 600 or -2.5; cents may be in eighths, as -14'4."),
    "through": ("PRICE", "The top of a range that begins at --strike. Both ends are included."),
    "price": ("PRICE", "In the product's unit; cents may be in eighths, as 612'4."),
    "symbol": ("SYMBOL", "A future or a series, such as ZWH27 or 'OZWH27 C600'."),
    "date": ("YYYY-MM-DD", "A trade date."),
}


class _Actions(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return super().get_command(ctx, cmd_name.replace("-", "_"))


@click.group(cls=_Actions, options_metavar="", subcommand_metavar="ACTION [OPTIONS]")
def ctl() -> None:
    """Send an operator's command, and wait for its verdict.

    Every flag comes after the action, which may be written with - for _. Exits with 0 if the command was
    accepted, 1 if it was refused, and 2 if no verdict came or Kafka failed.

    \b
    Example:
      strikeline ctl halt --product ZW --brokers 127.0.0.1:9092
    """


def _login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        raise click.UsageError("this user has no login name; give --operator") from None


def _subcommand(action: str) -> click.Command:
    @click.option(
        "--product", metavar="CODE", help="Such as ZW. Not needed where a chain or symbol is given."
    )
    @setting("--operator", metavar="NAME", help="Who gives the command. Unset: the login name.")
    @click.option(
        "--id",
        "command_id",
        metavar="ID",
        help="The same command with the same id acts once, so a retry is safe. Unset: a fresh one.",
    )
    @click.option(
        "--ts",
        metavar="TIME",
        help="The command's time, or `now`. A worker on the event clock needs an event time, since a later"
        " one moves its clock. Unset: now, or the product's own time if its latest message shows that it is"
        " off the wall clock.",
    )
    @setting(
        "--timeout", type=ABOVE_ZERO, default=30.0, metavar="SECONDS", help="How long to wait for a verdict."
    )
    @click.option("--json", "as_json", is_flag=True, help="Print the verdict as it is on the topic.")
    @config_option
    @with_settings("connection", Connection)
    @with_given_terms()
    def run(
        operator: str | None,
        command_id: str | None,
        ts: str | None,
        timeout: float,
        as_json: bool,
        connection: Connection,
        given: GivenTerms,
        **fields: Any,
    ) -> None:
        fields |= {
            "type": "command",
            "ts": format_time(time.time_ns()) if ts in (None, "now") else ts,
            "action": action,
            "id": f"ctl-{uuid.uuid4().hex[:16]}" if command_id is None else command_id,
            "operator": _login_name() if operator is None else operator,
        }
        record = {name: value for name, value in fields.items() if value is not None}
        command = _checked(record, prefix_rulebook(given, ask_prefix(connection)))
        verdict = _send(record, command, connection, timeout, keep_time=ts is not None)
        _report(verdict, as_json)
        raise SystemExit(0 if verdict["accepted"] else 1)

    text, example, needs, may_have = ACTIONS[action]
    for name in reversed((*needs, *may_have)):
        metavar, meaning = _FIELDS[name]
        run = click.option(f"--{name}", metavar=metavar, required=name in needs, help=meaning)(run)
    return click.command(action, help=f"{text}\n\n\b\nExample:\n  strikeline ctl {action} {example}")(run)


def _checked(record: dict[str, Any], rulebook: Rulebook) -> Command:
    """Refuses what a worker would make a dead letter or skip, since neither would get a verdict."""
    for name, text in record.items():
        if text != text.encode(errors="replace").decode():
            raise click.BadParameter("is not UTF-8 text", param_hint=f"--{name}")
    field = next((name for name in ("product", "chain", "symbol") if name in record), None)
    if field is None:
        raise click.UsageError("Missing option '--product'.")
    symbols, product = rulebook.symbols, record[field]
    try:
        if field != "product":
            product = symbols.parse(record[field], time.gmtime().tm_year, field).product
        command = RecordParser(symbols).parse(orjson.dumps(record | {"product": product}), COMMANDS)
    except OtherProduct:
        raise Failure(
            f"{field} {quoted(record[field])} is not in the rulebook, which has"
            f" {', '.join(symbols.products)}; check --products, and that this user may read the"
            " prefix's terms"
        ) from None
    assert isinstance(command, Command)
    return command


def _send(
    record: dict[str, Any], command: Command, connection: Connection, timeout_s: float, keep_time: bool
) -> dict[str, Any]:
    """Returns the verdict. Any other ending says whether the command may still be carried out."""
    cause = f"Kafka at {connection.brokers} did not answer within {timeout_s:g} s"
    outlook = "Nothing was sent."

    def on_sending() -> None:
        nonlocal cause, outlook
        cause = (
            f"no verdict came within {timeout_s:g} s: no worker is running, or it is behind, or it made"
            " the command a dead letter for its time (see --ts)"
        )
        retry = printable(f"--id {shlex.quote(command.id)}")
        outlook = f"The command may still be carried out. To ask again safely, repeat it with {retry}"

    async def exchange() -> dict[str, Any]:
        partition = await find_partition(connection, command.product)
        async with asyncio.timeout(timeout_s):
            if not keep_time and (ts := await event_time(connection, command.product, partition)) is not None:
                record["ts"] = format_time(ts)
                note = f"{command.product} is off the wall clock, so the command has its time"
                show(f"Note: {note}, {record['ts']}.", err=True)
            payload = orjson.dumps(record | {"product": command.product})
            return await send_command(connection, partition, command, payload, on_sending)

    try:
        return run_kafka(exchange())
    except Failure as error:
        raise Failure(f"{str(error).rstrip('.')}. {outlook}") from None
    except TimeoutError:
        raise Failure(f"{cause}. {outlook}") from None
    except KeyboardInterrupt:
        show(f"Interrupted. {outlook}", err=True)
        raise SystemExit(INTERRUPTED) from None


def _report(verdict: dict[str, Any], as_json: bool) -> None:
    if as_json:
        click.echo(orjson.dumps(verdict))
    else:
        outcome = "Accepted" if verdict["accepted"] else f"Refused ({verdict['reason']})"
        rule = f" [{verdict['rule']}]" if verdict["rule"] else ""
        when = "judged before, and not carried out again" if verdict["repeat"] else f"at {verdict['ts']}"
        show(
            f"{outcome}: {verdict['detail']}{rule}",
            f"Command {verdict['id']} of {verdict['operator']}, {when}",
        )


for _action in ACTIONS:
    ctl.add_command(_subcommand(_action))
