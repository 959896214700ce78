"""`strikeline verify`."""

from datetime import datetime
from pathlib import Path
from typing import Any

import click

from streams.cli.progress import progress_bar
from streams.cli.settings import config_option, show, with_settings
from streams.cli.tail_table import Table
from streams.cli.terms import with_given_terms
from streams.engine.settings import EngineSettings
from streams.kafka.prefix_terms import RELEASE, GivenTerms
from streams.model.topics import VERDICTS
from streams.ops.runtime import relax_collector
from streams.rulebook.book import Rulebook
from streams.tools.archive.decisions import changes_of_terms, other_releases, tell_differences
from streams.tools.archive.files import Archive, ArchiveError
from streams.tools.archive.rederive import OutputDiffers
from streams.tools.archive.verify import days_of, verify_archive


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path))
@config_option
@click.option("--date", "day", type=click.DateTime(["%Y-%m-%d"]), metavar="DAY", help="Only this trade date.")
@with_given_terms()
@with_settings("options", EngineSettings)
def verify(folder: Path, day: datetime | None, given: GivenTerms, options: EngineSettings) -> None:
    """Derive an archive's messages again from its input, with no broker.

    Exits with 0 if every message has the published bytes and the chain of hashes is whole. Exits with 1 and
    names the first message that differs, or what is missing or altered. Given a rulebook or settings that are
    not the archive's, it prints the decisions that they would have changed.

    \b
    Examples:
      strikeline verify archive
      strikeline verify archive --date 2027-02-19 --rulebook wider-limits.toml
    """
    relax_collector()
    secret, trade_date = options.assignment_secret, day.date() if day else None
    try:
        archive = Archive(folder)
        days = days_of(archive, trade_date)
        if changes := changes_of_terms(days, given):
            show(f"Trying {'; '.join(changes)}.")
            raise SystemExit(int(tell_differences(days, secret, given.values, _describe, show)))
        try:
            with progress_bar("Verifying", len(days)) as advance:
                proof = verify_archive(archive, trade_date, secret, advance)
            show(*proof.lines())
            raise SystemExit(1 if proof.lacking else 0)
        except OutputDiffers:
            if releases := other_releases(days):
                show(f"Release {' and '.join(releases)} published these messages, and this is {RELEASE}.")
                tell_differences(days, secret, {}, _describe, show)
            raise
    except ArchiveError as error:
        show(*f"Not verified: {error}".split("\n"))
        raise SystemExit(1) from None


def _describe(rulebook: Rulebook, topic: str, message: dict[str, Any]) -> str:
    kind = {True: "accepted", False: "refused"}[message["accepted"]] if topic == VERDICTS else topic
    return f"{kind:12} {Table(topic, rulebook).row(message)}"
