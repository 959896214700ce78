"""A comparison as lines for people, or as one JSON object."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from textwrap import wrap
from typing import Any, Final

from streams.model.prices import format_price, to_number
from streams.model.text import aligned, counted
from streams.tools.reconcile.compare import ChainComparison, Comparison

_WIDTH: Final = 110
_HEADS: Final = {
    "chains_ours": "Our chains",
    "chains_theirs": "Theirs",
    "chains_only_ours": "Only ours",
    "chains_only_theirs": "Only theirs",
    "strikes_ours": "Our strikes",
    "strikes_theirs": "Theirs",
    "strikes_wrong": "Wrong",
    "strikes_allowed": "Allowed",
    "strikes_only_theirs": "Only theirs",
}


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


def totals(chains: Sequence[ChainComparison]) -> dict[str, int]:
    return {
        "chains_ours": sum(bool(each.ours) for each in chains),
        "chains_theirs": sum(bool(each.theirs) for each in chains),
        "chains_only_ours": sum(not each.theirs for each in chains),
        "chains_only_theirs": sum(not each.ours for each in chains),
        "strikes_ours": sum(len(each.ours) for each in chains),
        "strikes_theirs": sum(len(each.theirs) for each in chains),
        "strikes_wrong": sum(len(each.wrong) for each in chains),
        "strikes_allowed": sum(len(each.only_ours - each.wrong) for each in chains),
        "strikes_only_theirs": sum(len(each.only_theirs) for each in chains),
        "strikes_adopted": sum(len(each.adopted) for each in chains),
    }


def _by_product(comparison: Comparison) -> dict[str, dict[str, int]]:
    groups = groupby(comparison.chains, key=lambda each: each.chain.product)
    return {product: totals(list(chains)) for product, chains in groups}


def as_json(comparison: Comparison) -> dict[str, Any]:
    def numbers(strikes: set[int]) -> list[int | float]:
        return [to_number(strike) for strike in sorted(strikes)]

    return {
        "trade_date": comparison.day,
        "final": comparison.final,
        "outcome": comparison.outcome,
        "unchecked": comparison.unchecked,
        "not_listed": comparison.not_listed,
        "totals": totals(comparison.chains),
        "products": _by_product(comparison),
        "chains": [
            {
                "chain": each.chain.name,
                "product": each.chain.product,
                "ours": len(each.ours),
                "theirs": len(each.theirs),
                "only_ours": numbers(each.only_ours),
                "allowance": each.allowance,
                "only_theirs": numbers(each.only_theirs),
                "adopted": numbers(each.adopted),
            }
            for each in comparison.chains
        ],
    }


def as_lines(comparison: Comparison) -> Iterator[str]:
    """What matters most comes last, where a terminal leaves it."""
    chains, total = comparison.chains, totals(comparison.chains)
    yield f"The exchange's {'final' if comparison.final else 'preliminary'} report of {comparison.day}."
    yield from _section(
        "The exchange lists these, and we did not:",
        ((each, each.only_theirs, "" if each.ours else " (the whole chain)") for each in chains),
    )
    yield from _section(
        "Of those, we have adopted these from that day's settlements, which proves nothing:",
        ((each, each.adopted, "") for each in chains),
    )
    yield from _section(
        "Only ours, and allowed, since the report shows only some strikes of these spread chains:",
        ((each, each.only_ours, "") for each in chains if each.allowance == "sparse"),
    )
    if left_out := ", ".join(each.chain.name for each in chains if each.allowance == "left_out"):
        yield ""
        yield "Only ours, and allowed, since the report leaves out chains that have no open interest:"
        yield from wrap(left_out, _WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
    yield from _section(
        "WRONG. We list these, and the exchange does not:", ((each, each.wrong, "") for each in chains)
    )

    counts = _by_product(comparison) | {"All": total}
    rows = [(name, *(f"{each[key]:,}" for key in _HEADS)) for name, each in counts.items()]
    yield ""
    yield from aligned([("Product", *_HEADS.values()), *rows], right=range(1, len(_HEADS) + 1))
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


def _section(title: str, chains: Iterable[tuple[ChainComparison, set[int], str]]) -> list[str]:
    rows = [(each.chain.name, f"{len(found):,}", runs(found) + note) for each, found, note in chains if found]
    return ["", title, *(f"  {line}" for line in aligned(rows, right=[1]))] if rows else []
