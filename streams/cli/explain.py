"""`strikeline explain`."""

from datetime import datetime, tzinfo
from pathlib import Path
from typing import Final

import click

from streams.cli.printing import show
from streams.cli.settings import EXISTING_FOLDER, command
from streams.cli.terms import DrawSecret
from streams.model.errors import printable, quoted
from streams.model.text import place_name, wrapped
from streams.model.times import NEVER, from_datetime, parse_time, to_datetime
from streams.tools.archive.explain import archived_rulebook, statements_about
from streams.tools.archive.files import Archive

_LONGEST_RECORD: Final = 400


@command()
@click.argument("folder", metavar="DIR", type=EXISTING_FOLDER)
@click.argument("what")
@click.option(
    "--at",
    type=datetime.fromisoformat,
    metavar="TIME",
    help="As of this time, such as '2027-02-19 13:00'. With no offset it is the exchange's. Unset: the end.",
)
def explain(folder: Path, what: str, at: datetime | None, draw: DrawSecret) -> int:
    """Say from an archive why something was decided, with the rule and the input records.

    WHAT is a series, for why its strike was listed and what its band was; a chain, for its ladder; the id of
    an order, a notice or a command, for its verdict; or an account, for its last exercises and assignments.
    Needs no broker. Exits with 1 if the archive has nothing about it.

    \b
    Examples:
      strikeline explain archive 'CSO.ZWH27-ZWK27 C-3'
      strikeline explain archive OZWH27 --at '2027-02-18 09:00'
      strikeline explain archive order-17
    """
    rulebook, end = archived_rulebook(archive := Archive(folder))
    zone = rulebook.calendar.zone
    until = NEVER if at is None else from_datetime(at.replace(tzinfo=at.tzinfo or zone))
    statements = statements_about(archive, rulebook, what, until, end, draw.assignment_secret)
    show(f"Times are {place_name(zone.key)}'s. The archive goes up to {_local(end, zone)}.")
    for message, words, records in statements:
        when = _local(parse_time(message["ts"]), zone) if message["ts"] else "No time"
        rule = f", rule {message['rule']}" if message.get("rule") else ""
        show("", f"{when}{rule}", *wrapped(printable(words), "  ", "  "))
        for each in sorted(set(records)):
            show(f"    {each.source}: {each.payload[:_LONGEST_RECORD].decode(errors='replace')}")
    if not statements:
        show(f"It has no chain, series, id or account {quoted(what)}{' by then' if at else ''}.")
    return 0 if statements else 1


def _local(ts: int, zone: tzinfo) -> str:
    return to_datetime(ts, zone).replace(tzinfo=None).isoformat(" ")
