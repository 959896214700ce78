"""`strikeline rulebook`."""

from datetime import datetime
from pathlib import Path

import click
import orjson

from streams.cli.rulebook.in_force import in_force_on
from streams.cli.rulebook.page import page
from streams.cli.settings import Failure, config_option, read_rulebook, with_rulebook_files
from streams.model.errors import printable, quoted
from streams.rulebook.loader import LATER_AMENDMENTS


@click.command("rulebook")
@click.argument("files", metavar="[FILE]...", nargs=-1, type=click.Path(readable=False, path_type=Path))
@config_option
@click.option("--date", "when", type=click.DateTime(["%Y-%m-%d"]), metavar="YYYY-MM-DD", help="Unset: today.")
@click.option("--product", metavar="CODE", help="Show this product alone.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with a rulebook file's keys.")
@with_rulebook_files
def rulebook_command(
    files: tuple[Path, ...],
    when: datetime | None,
    product: str | None,
    as_json: bool,
    rulebook_files: list[Path],
) -> None:
    """Check rulebook files, and show what is in force.

    Each FILE is laid over the built-in rulebook, after any --rulebook. Exits with 2, naming the file and the
    key, if one has a fault. The terms shown are those of a chain that commences on the date.

    \b
    Example:
      strikeline rulebook ours.toml --date 2027-03-01 --product ZW
    """
    paths = [*rulebook_files, *files]
    rulebook = read_rulebook(paths)
    day, years = (when or datetime.now(rulebook.calendar.zone)).date(), rulebook.calendar.years
    if day.year not in years:
        raise click.BadParameter(
            f"{day} is outside the calendar, {years[0]} to {years[-1]}", param_hint="--date"
        )
    codes = list(rulebook.products) if product is None else [product.strip().upper()]
    if codes[0] not in rulebook.products:
        raise Failure(f"{quoted(product)} is not a product; the rulebook has {', '.join(rulebook.products)}")
    facts = in_force_on(rulebook, day, codes)
    if as_json:
        click.echo(orjson.dumps(facts))
        return
    checked = [f"No fault in {path}." for path in paths if path != LATER_AMENDMENTS]
    click.echo("\n".join(map(printable, [*checked, *page(facts)])))
