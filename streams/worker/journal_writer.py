"""Makes each transaction's entry in the journal, and decides which begin with a checkpoint. No I/O."""

import msgspec

from streams.engine.snapshot import Changes
from streams.worker.bookmark import JournalEnd
from streams.worker.journal import Checkpoint, JournalEntry, Setup, encode_entry, hash_entry
from streams.worker.merge.uncommitted import Work
from streams.worker.restore.state import StoredState


class JournalWriter:
    """Follows one owner's transactions, from the state that it restored."""

    def __init__(self, stored: StoredState, setup: Setup) -> None:
        self._setup = setup
        self._end = stored.bookmark.journal or JournalEnd(0, "", None)
        self._is_first = True
        # After a loss, offsets may come round again. A checkpoint parts the old ones from the new.
        self._owes_checkpoint = stored.bookmark.journal is None or bool(stored.losses)
        # These three are as of the last entry. The parts are kept encoded, so a checkpoint is only a copy.
        self._parts = dict(stored.parts)
        self._inputs = stored.bookmark.inputs
        self._outputs = dict(stored.output_ends)

    def write(self, work: Work) -> tuple[bytes, JournalEnd]:
        """The entry for this work, and where the journal then ends. Give it all work once, in order."""
        end, checkpoint = self._end, None
        has_rolled = work.trade_date is not None and (not end.trade_date or work.trade_date > end.trade_date)
        if has_rolled or self._owes_checkpoint:
            parts = {key: msgspec.Raw(value) for key, value in self._parts.items()}
            checkpoint = Checkpoint(work.trade_date, parts, self._inputs, self._outputs)
        setup = self._setup if checkpoint or self._is_first else None
        sent, output = work.output.sent, work.output.finish()
        text = encode_entry(
            JournalEntry(end.number + 1, end.hash, work.steps, sent, output, setup, checkpoint)
        )

        self._end = JournalEnd(
            end.number + 1, hash_entry(text), work.trade_date if checkpoint else end.trade_date
        )
        self._is_first = self._owes_checkpoint = False
        self._inputs = work.inputs
        apply_changes(self._parts, work.changes)
        return text, self._end

    def note_written(self, topic: str, end: int) -> None:
        """The last entry's transaction has written to this topic, up to the offset before `end`."""
        if topic in self._outputs:
            self._outputs[topic] = max(self._outputs[topic], end)


def apply_changes(parts: dict[str, bytes], changes: Changes) -> None:
    for key, value in changes.items():
        if value is None:
            parts.pop(key, None)
        else:
            parts[key] = value
