"""Publishes verdicts, and remembers them so that a record that is sent again acts once.

A record is a *repeat* if its id and all its other fields but `ts` are those of an earlier one. A verdict
echoes those fields, so the verdicts are all that is stored. The same id with other content is another record.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, Final, NamedTuple, cast

from streams.engine.common.context import Context, CountName
from streams.model import message_types as m

# Verdicts are stored in pages, so that a new one rewrites a few kilobytes of state and no more.
_PAGE_SIZE: Final = 32
# The fields of a verdict that echo its record.
_CONTENT: Final = {
    "order": ("id", "series", "quantity", "premium", "cabinet", "account", "side"),
    "instruction": ("id", "account", "series", "action", "quantity", "ground", "approved_by"),
    "assignment": ("id", "account", "member", "series", "quantity", "trade_date"),
    "command": ("id", "operator", "action", "chain", "strike", "price", "date", "symbol", "through"),
}
_COUNTED_AS: Final[dict[str, CountName]] = {
    "order": "order_verdicts",
    "instruction": "instruction_verdicts",
    "assignment": "assignment_verdicts",
    "command": "command_verdicts",
}

# A verdict's fields as they were published, less `repeat`.
_Published = dict[str, Any]


class Verdict(NamedTuple):
    accepted: bool
    reason: m.VerdictReason
    detail: str
    rule: str | None = None


def refused(reason: m.VerdictReason, detail: str, rule: str | None = None) -> Verdict:
    return Verdict(False, reason, detail, rule)


def accepted(detail: str, rule: str | None = None) -> Verdict:
    return Verdict(True, "ok", detail, rule)


class Verdicts:
    """Keeps a numbered run of pages for each type of record, so that orders cannot push out a notice.

    An accepted notice whose page is dropped moves to a run named for its chain, until that is processed.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._pages = context.store.table("ids", str, list[_Published], watched=False)
        self._runs: dict[str, range] = {}
        self._by_content: dict[tuple[object, ...], _Published] = {}
        self.accepted_notices: dict[tuple[str, str], _Published] = {}  # by account and id

    def answer(
        self,
        record_id: str,
        details: m.OrderDetails | m.InstructionDetails | m.AssignmentDetails | m.CommandDetails,
        judge: Callable[[], Verdict],
    ) -> None:
        """Publishes a repeat's first verdict again; or else that of `judge`, which may fill in `details`."""
        context, kind = self._context, details["of"]
        first = self._by_content.get(_content({"id": record_id, **details}))
        if first is not None:
            context.count("repeated_ids", kind)
            self._publish(first, repeat=True)
            return
        verdict = judge()
        fields = {"id": record_id, "of": kind, **verdict._asdict(), **details}
        context.count(_COUNTED_AS[kind], verdict.reason)
        self._publish(fields, repeat=False)
        if kind == "assignment" and not verdict.accepted:
            return  # the clearing house's word stands, so it is judged afresh once positions are mended
        on_last_page = self._remember(kind, fields)
        while (len(self._runs[kind]) - 2) * _PAGE_SIZE + on_last_page >= context.settings.remembered_ids:
            for old in filter(_is_accepted_notice, self._drop_oldest_page(kind)):
                self._remember(old["series"].partition(" ")[0], old)

    def keep_notices(self, unprocessed: Collection[str]) -> None:
        """Drops the runs of all chains but those named."""
        for chain in [name for name in self._runs if name not in _CONTENT and name not in unprocessed]:
            while self._runs[chain]:
                self._drop_oldest_page(chain)
            del self._runs[chain]

    def restored(self) -> None:
        for key, page in self._pages.rows.items():
            name, number = key.split("/")[0], int(key.split("/")[1])
            run = self._runs.get(name, range(number, number))
            self._runs[name] = range(min(run.start, number), max(run.stop, number + 1))
            for fields in page:
                self._index(fields)

    def _publish(self, fields: _Published, *, repeat: bool) -> None:
        self._context.send(m.VERDICT, fields["id"], cast(m.VerdictFields, fields | {"repeat": repeat}))

    def _remember(self, name: str, fields: _Published) -> int:
        """Adds to a run's last page, and returns how many that now has."""
        run = self._runs.get(name, range(0))
        if not run or len(self._pages.rows[f"{name}/{run[-1]}"]) >= _PAGE_SIZE:
            run = self._runs[name] = range(run.start, run.stop + 1)
        page = self._pages.rows.setdefault(key := f"{name}/{run[-1]}", [])
        page.append(fields)
        self._pages.changed(key)
        self._index(fields)
        return len(page)

    def _index(self, fields: _Published) -> None:
        self._by_content[_content(fields)] = fields
        if _is_accepted_notice(fields):
            self.accepted_notices[fields["account"], fields["id"]] = fields

    def _drop_oldest_page(self, name: str) -> list[_Published]:
        key, self._runs[name] = f"{name}/{self._runs[name][0]}", self._runs[name][1:]
        page = self._pages.rows[key]
        self._pages.remove(key)
        for fields in page:
            del self._by_content[_content(fields)]
            if _is_accepted_notice(fields):
                del self.accepted_notices[fields["account"], fields["id"]]
        return page


def _content(fields: Mapping[str, Any]) -> tuple[object, ...]:
    return fields["of"], *(fields[name] for name in _CONTENT[fields["of"]])


def _is_accepted_notice(fields: _Published) -> bool:
    return bool(fields["of"] == "instruction" and fields["accepted"])
