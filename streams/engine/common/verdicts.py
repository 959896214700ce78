"""Publishes verdicts, and remembers them so that a record that is sent again acts once.

A record is a *repeat* if its id and all its other fields but `ts` are those of an earlier one. A verdict
echoes those fields, so the verdicts are all that is stored. The same id with other content is another record.
"""
# Compiled with mypyc.

from collections.abc import Callable, Collection
from operator import itemgetter
from typing import Any, Final, cast

from streams.engine.common.context import Context, CountName
from streams.engine.snapshot import ANSWER_FIELDS, ECHOED_FIELDS, StoredVerdict
from streams.model import message_types as m
from streams.model.pauses import pause

# Verdicts are stored in pages: few enough to a page that a new one rewrites little state, and enough
# that a burst of them makes few records.
_PAGE_SIZE: Final = 3
_ECHO_OF: Final = {kind: itemgetter(*names) for kind, names in ECHOED_FIELDS.items()}
_ANSWER_OF: Final = {kind: itemgetter(*names) for kind, names in ANSWER_FIELDS.items()}


class Verdict:
    def __init__(self, accepted: bool, reason: m.VerdictReason, detail: str, rule: str | None = None) -> None:
        self.accepted = accepted
        self.reason = reason
        self.detail = detail
        self.rule = rule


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
        self._pages = context.store.table("ids", str, list[StoredVerdict], watched=False)
        self._runs: dict[str, tuple[int, int]] = {}  # the numbers of its first page and of its last
        self._answers: dict[tuple[Any, ...], tuple[Any, ...]] = {}  # by what they echo
        self.accepted_notices: dict[tuple[str, str], str] = {}  # what each said, by account and id

    def answer(
        self,
        record_id: str,
        details: m.OrderDetails | m.InstructionDetails | m.AssignmentDetails | m.CommandDetails,
        judge: Callable[[], Verdict],
    ) -> None:
        """Publishes a repeat's first verdict again; or else that of `judge`, which may fill in `details`."""
        context, kind = self._context, details["of"]
        echo = (kind, record_id, *_ECHO_OF[kind](details))
        first = self._answers.get(echo)
        verdict = judge() if first is None else Verdict(*first[:4])
        fields: dict[str, Any] = {
            "id": record_id,
            "of": kind,
            "accepted": verdict.accepted,
            "reason": verdict.reason,
            "detail": verdict.detail,
            "rule": verdict.rule,
            **details,
            "repeat": first is not None,
        }
        if first is None:
            context.count(cast(CountName, kind + "_verdicts"), verdict.reason)
        else:
            context.count("repeated_ids", kind)
            fields.update(zip(ANSWER_FIELDS[kind], first, strict=True))
        context.send(m.VERDICT, record_id, cast(m.VerdictFields, fields))
        # The clearing house's word stands, so if it is refused it is judged afresh once positions are mended.
        if first is None and (verdict.accepted or kind != "assignment"):
            later = self._remember(kind, (echo, _ANSWER_OF[kind](fields)))
            for _ in range(context.settings.remembered_ids, later + 1, _PAGE_SIZE):
                for old in self._drop_oldest_page(kind):
                    if _is_accepted_notice(old):
                        self._remember(old[0][3].partition(" ")[0], old)

    def keep_notices(self, unprocessed: Collection[str]) -> None:
        """Drops the runs of all chains but those named."""
        for chain in [name for name in self._runs if name not in ECHOED_FIELDS and name not in unprocessed]:
            while chain in self._runs:
                self._drop_oldest_page(chain)

    def restored(self) -> None:
        for key, page in self._pages.rows.items():
            pause()
            name, number = key.split("/")[0], int(key.split("/")[1])
            first, last = self._runs.get(name, (number, number))
            self._runs[name] = min(first, number), max(last, number)
            for verdict in page:
                self._index(verdict)

    def _remember(self, name: str, verdict: StoredVerdict) -> int:
        """Adds to a run's last page, and returns how many verdicts the run has after its first page."""
        first, last = self._runs.get(name, (0, 0))
        page = self._pages.rows.get(key := f"{name}/{last}", [])
        if len(page) >= _PAGE_SIZE:
            last, page, key = last + 1, [], f"{name}/{last + 1}"
        page.append(verdict)
        self._pages.put(key, page)
        self._runs[name] = first, last
        self._index(verdict)
        return (last - first - 1) * _PAGE_SIZE + len(page)

    def _index(self, verdict: StoredVerdict) -> None:
        self._answers[verdict[0]] = verdict[1]
        if _is_accepted_notice(verdict):
            _, record_id, account, series, action, quantity = verdict[0][:6]
            self.accepted_notices[account, record_id] = f"{action} {quantity} of {series}"

    def _drop_oldest_page(self, name: str) -> list[StoredVerdict]:
        pause()
        first, last = self._runs.pop(name)
        if first < last:
            self._runs[name] = first + 1, last
        page = self._pages.rows[key := f"{name}/{first}"]
        self._pages.remove(key)
        for verdict in page:
            del self._answers[verdict[0]]
            if _is_accepted_notice(verdict):
                del self.accepted_notices[verdict[0][2], verdict[0][1]]
        return page


def _is_accepted_notice(verdict: StoredVerdict) -> bool:
    return bool(verdict[0][0] == "instruction" and verdict[1][0])
