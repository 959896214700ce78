"""`strikeline simulate --write-rehearsal`: one settings file that every command of a rehearsal is given."""

import json
import os
import shlex
from datetime import date
from pathlib import Path
from typing import Final

import click
from pydantic import SecretStr

from streams.cli.settings import Failure, read_rulebook
from streams.kafka.settings import Connection
from streams.model.text import place_name
from streams.model.times import to_datetime
from streams.rulebook.book import Rulebook
from streams.rulebook.loader import load_rulebook
from streams.tools.outputs import replacing
from streams.tools.simulator.rehearsal import Rehearsal, is_rehearsal, timetable

_HEADING: Final = "# A rehearsal. Give this file to each command as --config.\n"


def write_rehearsal(folder: Path, rehearsal: Rehearsal, connection: Connection) -> None:
    if "STRIKELINE_PREFIX" in os.environ:
        raise Failure(
            "STRIKELINE_PREFIX would overrule the rehearsal's own prefix, and put its worker on your real"
            " topics. Unset it in every terminal of the rehearsal."
        )
    settings, rulebook = folder / "settings.toml", folder / "rulebook.toml"
    values = {
        key: value.absolute() if isinstance(value, Path) else value
        for key, value in connection.model_dump(exclude_defaults=True).items()
        if not isinstance(value, SecretStr)
    }
    values |= {"prefix": rehearsal.prefix, "rulebook": rulebook.name, "clock": "wall", "start": rehearsal.day}
    built_in = read_rulebook([])
    values["rule_set"] = built_in.rule_set
    lines = (
        f"{key} = {json.dumps(value, default=str, ensure_ascii=False)}\n" for key, value in values.items()
    )
    with replacing(folder, "strikeline-rehearsal", [settings.name, rulebook.name]) as files:
        files[settings.name].write((_HEADING + "".join(lines)).encode())
        files[rulebook.name].write(rehearsal.rulebook(built_in.products, built_in.amendments).encode())
    written = load_rulebook([rulebook], built_in.rule_set)
    zone, config = written.calendar.zone, f"--config {shlex.quote(str(settings))}"
    click.echo(f"A simulated expiry day, on the topics {rehearsal.prefix}*, in {place_name(zone.key)} time:")
    for at, what in timetable(written, rehearsal.day):
        click.echo(f"  {to_datetime(at, zone):%H:%M:%S}  {what}")
    click.echo("Its clock is running. Start these now, each in a terminal of its own:")
    for command in ("worker", "simulate --publish --real-time", "console"):
        click.echo(f"  strikeline {command} {config}")


def check_rehearsal(rulebook: Rulebook, day: date) -> None:
    """Made-up prices with today's stamps would be taken for real, so they need a rehearsal's topics."""
    if not is_rehearsal(rulebook):
        raise Failure(
            "--real-time plays a rehearsal. Run `strikeline simulate --write-rehearsal DIR`, and then give"
            " --config DIR/settings.toml"
        )
    if not rulebook.calendar.is_business_day(day):
        raise Failure(f"{day} is not the rehearsal's day. Leave out --start, and unset STRIKELINE_START")
