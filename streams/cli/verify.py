"""`strikeline verify`."""

from datetime import date
from pathlib import Path
from typing import Any

import click

from streams.cli.printing import progress_bar, show
from streams.cli.settings import EXISTING_FOLDER, command, date_option
from streams.cli.tail_table import Table
from streams.cli.terms import TermsSettings
from streams.engine.settings import EngineSettings
from streams.kafka.prefix_terms import RELEASE
from streams.model.topics import VERDICTS
from streams.ops.runtime import relax_collector
from streams.rulebook.book import Rulebook
from streams.tools.archive.files import Archive, ArchiveError
from streams.tools.archive.rederive import OutputDiffers
from streams.tools.archive.verify import (
    changes_of_terms,
    days_of,
    other_releases,
    tell_differences,
    verify_archive,
)


@command()
@click.argument("folder", metavar="DIR", type=EXISTING_FOLDER)
@date_option(help="Only this trade date.")
def verify(folder: Path, day: date | None, terms: TermsSettings, options: EngineSettings) -> int:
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
    secret, given = options.assignment_secret, terms.given()
    try:
        archive = Archive(folder)
        days = days_of(archive, day)
        if changes := changes_of_terms(days, given):
            show(f"Trying {'; '.join(changes)}.")
            return int(tell_differences(days, secret, given.values, _describe, show))
        try:
            with progress_bar("Verifying", len(days)) as advance:
                proof = verify_archive(archive, day, secret, advance)
            show(*str(proof).splitlines())
            return 0
        except OutputDiffers:
            if releases := other_releases(days):
                show(f"Release {' and '.join(releases)} published these messages, and this is {RELEASE}.")
                tell_differences(days, secret, {}, _describe, show)
            raise
    except ArchiveError as error:
        show(*f"Not verified: {error}".split("\n"))
        return 1


def _describe(rulebook: Rulebook, topic: str, message: dict[str, Any]) -> str:
    kind = topic if topic != VERDICTS else "accepted" if message["accepted"] else "refused"
    return f"{kind:12} {Table(topic, rulebook).row(message)}"
