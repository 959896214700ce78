"""`strikeline reconcile`, and a comparison as lines for people or as one JSON object."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import Any, Final

import click
import orjson

from streams.cli.inputs import read_inputs
from streams.cli.printing import section, show
from streams.cli.settings import EXISTING_FOLDER, UNCHECKED_PATH, command, date_option, json_flag
from streams.cli.summary import ignored_rows
from streams.cli.terms import TermsSettings
from streams.feeds.tables.options import TableOptions
from streams.kafka.settings import Connection
from streams.model.prices import format_price, to_number
from streams.model.text import aligned, counted, wrapped
from streams.tools.published import read_kafka
from streams.tools.reconcile import TOPICS, ChainComparison, Comparison, Listings, compare, read_report

_EXIT_STATUS: Final = {"agrees": 0, "differs": 1, "incomplete": 2}
# Each total, with its column's title and what a chain adds to it.
_TOTALS: Final[dict[str, tuple[str, Callable[[ChainComparison], int]]]] = {
    "chains_ours": ("Our chains", lambda each: bool(each.ours)),
    "chains_theirs": ("Theirs", lambda each: bool(each.theirs)),
    "chains_only_ours": ("Only ours", lambda each: not each.theirs),
    "chains_only_theirs": ("Only theirs", lambda each: not each.ours),
    "strikes_ours": ("Our strikes", lambda each: len(each.ours)),
    "strikes_theirs": ("Theirs", lambda each: len(each.theirs)),
    "strikes_wrong": ("Wrong", lambda each: len(each.wrong)),
    "strikes_allowed": ("Allowed", lambda each: len(each.only_ours - each.wrong)),
    "strikes_only_theirs": ("Only theirs", lambda each: len(each.only_theirs)),
    "strikes_adopted": ("Adopted", lambda each: len(each.adopted)),
}


@command()
@click.argument("path", metavar="REPORT", type=UNCHECKED_PATH)
@click.option("--replay", type=EXISTING_FOLDER, help="Read our strikes from this folder of `replay`'s.")
@date_option(help="The trade date that the report must be of. Unset: our present one, or the one before.")
@json_flag(help="Print one JSON object, with every strike that differs.")
def reconcile(
    path: Path,
    replay: Path | None,
    day: date | None,
    as_json: bool,
    tables: TableOptions,
    connection: Connection,
    terms: TermsSettings,
) -> int:
    """Compare our chains and strikes with the exchange's settlement report.

    Exits with 1 if we list a strike that the exchange does not, 2 if the comparison could not be made
    in full, and 0 otherwise.

    \b
    Examples:
      strikeline reconcile stlags.txt
      strikeline reconcile stlags.txt --rule-set exchange --replay results
    """
    if not replay:
        from streams.cli.kafka_calls import ask_prefix, run_kafka
    rulebook = terms.load() if replay else terms.agreed(ask_prefix(connection))
    listings = Listings(rulebook)
    with read_inputs([path], rulebook, tables) as feed:
        show(*ignored_rows(feed), err=True)
        report = read_report(feed.entries, rulebook, day)
    if replay:
        if not listings.read_folder(replay):
            show(f"Note: {replay} has no receipt, so nothing proves that its replay finished.", err=True)
    else:
        run_kafka(read_kafka(connection, TOPICS, listings.take))
    comparison = compare(report, listings, rulebook, any_day=day is not None)
    if as_json:
        click.echo(orjson.dumps(_as_json(comparison)))
    else:
        show(*_as_lines(comparison))
    return _EXIT_STATUS[comparison.outcome]


def runs(strikes: Iterable[int]) -> str:
    """`180 to 200 by 10, 275`. A run has three strikes or more."""
    ordered, parts, start = sorted(strikes), [], 0
    while start < len(ordered):
        end = min(start + 1, len(ordered) - 1)
        step = ordered[end] - ordered[start]
        while end + 1 < len(ordered) and ordered[end + 1] - ordered[end] == step:
            end += 1
        if end - start < 2:
            end = start
        rest = f" to {format_price(ordered[end])} by {format_price(step)}" if end > start else ""
        parts.append(format_price(ordered[start]) + rest)
        start = end + 1
    return ", ".join(parts)


def _totals(chains: Sequence[ChainComparison]) -> dict[str, int]:
    return {name: sum(map(amount, chains)) for name, (_, amount) in _TOTALS.items()}


def _by_product(comparison: Comparison) -> dict[str, dict[str, int]]:
    groups = groupby(comparison.chains, key=lambda each: each.chain.product)
    return {product: _totals(list(chains)) for product, chains in groups}


def _as_json(comparison: Comparison) -> dict[str, Any]:
    return {
        "trade_date": comparison.day,
        "final": comparison.final,
        "outcome": comparison.outcome,
        "unchecked": comparison.unchecked,
        "not_listed": comparison.not_listed,
        "totals": _totals(comparison.chains),
        "products": _by_product(comparison),
        "chains": [
            {
                "chain": each.chain.name,
                "product": each.chain.product,
                "ours": len(each.ours),
                "theirs": len(each.theirs),
                "only_ours": list(map(to_number, sorted(each.only_ours))),
                "allowance": each.allowance,
                "only_theirs": list(map(to_number, sorted(each.only_theirs))),
                "adopted": list(map(to_number, sorted(each.adopted))),
            }
            for each in comparison.chains
        ],
    }


def _as_lines(comparison: Comparison) -> Iterator[str]:
    """What matters most comes last, where a terminal leaves it."""
    chains, total = comparison.chains, _totals(comparison.chains)
    yield f"The exchange's {'final' if comparison.final else 'preliminary'} report of {comparison.day}."
    sparse = [each for each in chains if each.allowance == "sparse"]
    yield from _section("The exchange lists these, and by our own rules we did not:", chains, "only_theirs")
    yield from _section("Of those, we adopted these on its word, which proves nothing:", chains, "adopted")
    yield from _section("Only ours, and allowed, as the report has only some strikes:", sparse, "only_ours")
    if left_out := ", ".join(each.chain.name for each in chains if each.allowance == "left_out"):
        yield ""
        yield "Only ours, and allowed, since the report leaves out chains that have no open interest:"
        yield from wrapped(left_out, "  ", "  ")
    yield from _section("WRONG. We list these, and the exchange does not:", chains, "wrong")

    counts = _by_product(comparison) | {"All": total}
    rows = [(name, *(f"{each[key]:,}" for key in _TOTALS)) for name, each in counts.items()]
    titles = (title for title, _ in _TOTALS.values())
    yield ""
    yield from aligned([("Product", *titles), *rows], right=range(1, len(_TOTALS) + 1))
    yield ""
    if comparison.not_listed:
        yield f"The report has options of {', '.join(comparison.not_listed)}, of which we had no chain."
    yield from (f"Not checked: {cause}." for cause in comparison.unchecked)
    allowed = f"{counted(total['strikes_allowed'], 'strike')} allowed for"
    yield {
        "differs": f"We list {counted(total['strikes_wrong'], 'strike')} that the exchange does not",
        "incomplete": "The comparison is incomplete. What was checked has no wrong strike",
        "agrees": "We list no strike that the exchange does not",
    }[comparison.outcome] + f" ({allowed})."


def _section(title: str, chains: Sequence[ChainComparison], difference: str) -> list[str]:
    """A row for each chain that has strikes in its attribute of the name `difference`."""
    rows = []
    for each in chains:
        if strikes := getattr(each, difference):
            note = " (the whole chain)" if strikes == each.theirs else ""
            rows.append((each.chain.name, f"{len(strikes):,}", runs(strikes) + note))
    return section(title, rows, right=[1])
