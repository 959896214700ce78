"""The snapshots that follow a run's tables of positions, and close what those omit.

All the rows of one time are one book, whichever of the run's files they are in.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from operator import countOf, itemgetter
from typing import Any, Final

from streams.model.records import MAX_NAME_CHARS
from streams.model.times import HOUR, NEVER, format_time

# So many of the longest names fit in a record, even if every character is escaped.
_ACCOUNTS_A_RECORD: Final = 80
# Rows that are stamped this close together may be one export, and not two books.
_ONE_EXPORT: Final = HOUR
_HALF_A_DAY: Final = 12 * HOUR
EVERY_ACCOUNT: Final = ""


@dataclass
class PositionBook:
    """The rows of one time."""

    place: tuple[int, int] = (0, 0)  # a file's index, and a line after all of the rows
    trade_date: date | None = None
    # By account, the product and the symbol of each row. An account that has only other products' has none.
    rows: defaultdict[str, set[tuple[str, str]]] = field(default_factory=lambda: defaultdict(set))
    files: set[int] = field(default_factory=set)
    damaged: set[str] = field(default_factory=set)  # the accounts that may have a row which cannot be read


@dataclass
class PositionBooks:
    by_time: defaultdict[int, PositionBook] = field(default_factory=lambda: defaultdict(PositionBook))
    damaged: set[str] = field(default_factory=set)  # at any time, as their file has no row that can be read

    def doubt(self, *, whole_firm: bool) -> tuple[int, str] | None:
        """Returns a file's index and the cause, if rows of several times may be parts of one book."""
        times: defaultdict[str, list[int]] = defaultdict(list)
        held: Counter[object] = Counter()
        for ts, book in sorted(self.by_time.items()):
            held.update((account, row) for account, rows in book.rows.items() for row in rows)
            for account in [EVERY_ACCOUNT] if whole_firm else book.rows:
                times[account].append(ts)
        # A table of several days' books has some position twice. One that dates each position has not.
        one_table = _HALF_A_DAY if held.total() > len(held) else NEVER
        for account, its_times in times.items():
            for earlier, later in pairwise(its_times):
                first, second = self.by_time[earlier], self.by_time[later]
                near = one_table if first.files & second.files and not whole_firm else _ONE_EXPORT
                if later - earlier < near and (whole_firm or first.rows[account] - second.rows[account]):
                    whose = "the firm" if whole_firm else f"the account {account}"
                    cause = f"{whose} has rows of {format_time(earlier)} that those of {format_time(later)}"
                    return second.place[0], f"{cause} would close"
        return None

    def snapshots(self, ts: int, product: str, *, whole_firm: bool) -> Iterator[dict[str, Any]]:
        """Yields the fields of a book's records for one product."""
        book = self.by_time[ts]
        damaged = book.damaged | self.damaged
        if EVERY_ACCOUNT in damaged:
            return
        head = {"product": product} | ({"trade_date": book.trade_date} if book.trade_date else {})
        counts = [
            (account, countOf(map(itemgetter(0), rows), product))
            for account, rows in book.rows.items()
            if account not in damaged and len(account) <= MAX_NAME_CHARS
        ]
        if whole_firm and not damaged and len(counts) == len(book.rows):
            yield head | {"rows": sum(count for _, count in counts)}
        # These follow the firm's too, so that a row which a worker refuses holds up only its own account.
        for start in range(0, len(counts), _ACCOUNTS_A_RECORD):
            yield head | {"accounts": dict(counts[start : start + _ACCOUNTS_A_RECORD])}
