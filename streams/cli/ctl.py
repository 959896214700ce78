"""`strikeline ctl`, with a subcommand for each action."""

import asyncio
import getpass
import shlex
import time
import uuid
from typing import Any, Final

import click
import orjson

from streams.cli.kafka_calls import ask_prefix, run_kafka
from streams.cli.main import INTERRUPTED
from streams.cli.printing import show
from streams.cli.settings import above_zero, command, json_flag, setting
from streams.cli.terms import TermsSettings, refusing_other_products
from streams.kafka.commands import event_time, find_partition, send_command
from streams.kafka.settings import Connection
from streams.model.errors import Failure, printable, quoted
from streams.model.instruments import Symbols
from streams.model.parser import RecordParser
from streams.model.records import ACTIONS, Command
from streams.model.times import format_time
from streams.model.topics import COMMANDS

# The fields of a command's record, each with the placeholder and the help of its flag.
_FIELDS: Final = {
    "chain": ("CHAIN", "Such as OZWH27 or CSO.ZWH27-ZWK27."),
    "strike": ("PRICE", "In the product's unit, such as 600 or -2.5; cents may be in eighths, as -14'4."),
    "through": ("PRICE", "The top of a range that begins at --strike. Both ends are included."),
    "price": ("PRICE", "In the product's unit; cents may be in eighths, as 612'4."),
    "symbol": ("SYMBOL", "A future or a series, such as ZWH27 or 'OZWH27 C600'."),
    "date": ("YYYY-MM-DD", "A trade date."),
    "product": ("CODE", "Such as ZW. Not needed where a chain or symbol is given."),
    "id": ("ID", "The same command with the same id acts once, so a retry is safe. Unset: a fresh one."),
    "ts": (
        "TIME",
        "The command's time, or `now`. A worker on the event clock needs an event time, since a later one"
        " moves its clock. Unset: now, or the product's time if its latest message is off the wall clock.",
    ),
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


def _add_subcommand(action: str) -> None:
    @setting("--operator", metavar="NAME", help="Who gives the command. Unset: the login name.")
    @setting("--timeout", type=above_zero, default=30.0, metavar="SECONDS", help="The wait for a verdict.")
    @json_flag(help="Print the verdict as it is on the topic.")
    def run(timeout: float, as_json: bool, connection: Connection, terms: TermsSettings, **flags: Any) -> int:
        given = {name: value for name, value in flags.items() if value is not None}
        record = {"type": "command", "action": action, "id": f"ctl-{uuid.uuid4().hex[:16]}", **given}
        if "operator" not in given:
            record["operator"] = _login_name()
        if given.get("ts", "now") == "now":
            record["ts"] = format_time(time.time_ns())
        checked = _checked(record, terms.agreed(ask_prefix(connection)).symbols)
        verdict = _send(record, checked, connection, timeout, keep_time="ts" in given)
        _report(verdict, as_json)
        return 0 if verdict["accepted"] else 1

    text, example, needs, may_have = ACTIONS[action]
    for name in reversed((*needs, *may_have, "product", "id", "ts")):
        metavar, meaning = _FIELDS[name]
        run = click.option(f"--{name}", metavar=metavar, required=name in needs, help=meaning)(run)
    about = f"{text}\n\n\b\nExample:\n  strikeline ctl {action} {example}"
    ctl.add_command(command(action, help=about)(run))


def _checked(record: dict[str, Any], symbols: Symbols) -> Command:
    """Refuses what a worker would make a dead letter or skip, since neither would get a verdict."""
    for name, text in record.items():
        if text != text.encode(errors="replace").decode():
            raise click.BadParameter("is not UTF-8 text", param_hint=f"--{name}")
    field = next((name for name in ("product", "chain", "symbol") if name in record), None)
    if field is None:
        raise click.UsageError("Missing option '--product'.")
    with refusing_other_products(f"{field} {quoted(record[field])}", symbols):
        if field != "product":
            record["product"] = symbols.parse(record[field], time.gmtime().tm_year, field).product
        parsed = RecordParser(symbols).parse(orjson.dumps(record), COMMANDS)
    assert isinstance(parsed, Command)
    return parsed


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
        return
    outcome = "Accepted" if verdict["accepted"] else f"Refused ({verdict['reason']})"
    when = "judged before, and not carried out again" if verdict["repeat"] else f"at {verdict['ts']}"
    show(f"{outcome}: {verdict['detail']}" + (f" [{verdict['rule']}]" if verdict["rule"] else ""))
    show(f"Command {verdict['id']} of {verdict['operator']}, {when}")


for _action in ACTIONS:
    _add_subcommand(_action)
