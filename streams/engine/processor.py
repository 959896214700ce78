"""Bytes in, messages out, for any number of products. `replay` and the worker both run this."""
# Compiled with mypyc.

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Final

import msgspec

from streams.engine.bands.limits import is_limit_evidence
from streams.engine.common.context import Context, Counts
from streams.engine.new_terms import KeptTerms
from streams.engine.product import ProductEngine
from streams.engine.settings import EngineSettings
from streams.engine.snapshot import Changes, SnapshotError, check_rule_set, unseal
from streams.model import message_types as m
from streams.model.errors import BadRecord, OtherProduct
from streams.model.messages import MESSAGE_VERSION, Outbox, Source, encode, with_epoch
from streams.model.parser import RecordParser, read_name
from streams.model.records import EVERY_PRODUCT, Quote, Record
from streams.model.topics import VERDICTS
from streams.rulebook.book import Rulebook

_read_id: Final = msgspec.json.Decoder(msgspec.defstruct("Written", [("type", str), ("id", Any)])).decode


class Processor:
    """Messages gather in `outbox`. `counts` is for reports and metrics, and is no part of the state."""

    def __init__(
        self,
        rulebook: Rulebook,
        options: EngineSettings | None = None,
        products: Iterable[str] | None = None,
        outbox: Outbox | None = None,
    ) -> None:
        self.outbox = Outbox() if outbox is None else outbox
        self.counts: Counts = Counter()
        self.parser = RecordParser(rulebook.symbols)
        self.rulebook = rulebook
        self._kept: dict[str, bytes] = {}  # the stored state of products that are left out
        settings = options or EngineSettings()
        self.engines = {
            code: ProductEngine(Context(code, rulebook, settings, self.outbox, self.counts))
            for code in (rulebook.products if products is None else products)
        }

    def feed(self, payload: bytes | None, source: Source, topic: str | None = None) -> None:
        """Uses a record, skips it as another product's, or turns it into one dead letter."""
        record = None
        try:
            record = self.parser.parse(payload, topic)
            self.apply(record)
        except OtherProduct:
            self.skip(payload)
        except BadRecord as error:
            self.refuse(error, source, payload, record)

    def apply(self, record: Record) -> None:
        """Raises `BadRecord` for a record that is refused. `ProductEngine.apply` says what that leaves."""
        if type(record) is not Quote and is_limit_evidence(record):
            self.give_evidence(record)
        if engine := self.engines.get(record.product):
            engine.apply(record)
        elif record.product == EVERY_PRODUCT:
            for engine in self.engines.values():
                engine.apply(record)
        else:
            self.skip(None)  # another processor has that product, and answers its orders

    def give_evidence(self, record: Record) -> None:
        """Shows a record to the engines here whose daily limits expand together with its product's."""
        for code in self.rulebook.limit_partners(record.product):
            if engine := self.engines.get(code):
                engine.take_evidence(record)

    def skip(self, payload: bytes | None) -> None:
        """Passes over a record of a product that is not in the rulebook. An order is told so."""
        self.counts["other_products", "", ""] += 1
        self._refuse_order(payload, "other_product", "The order's product is not carried here")

    def refuse(
        self,
        error: BadRecord,
        source: Source,
        payload: bytes | None,
        record: Record | None = None,
        length: int | None = None,
    ) -> None:
        self.counts["dead_letters", "", error.reason] += 1
        ts, product = (None, None) if record is None else (record.ts, record.product or None)
        self.outbox.dead_letter(error, source, payload, ts=ts, product=product, length=length)
        self._refuse_order(payload, "bad_record", f"{error.reason}: {error.detail}")

    def _refuse_order(self, payload: bytes | None, reason: m.VerdictReason, detail: str) -> None:
        """Answers an order that no engine can judge, if its id can be read, so that nobody waits in vain.

        Like a dead letter, the answer is published where the record was read, outside every product's time
        and `seq`. It is not remembered: the order may be mended and sent again under the same id.
        """
        try:
            written: Any = _read_id(payload or b"")
            order_id = read_name(written.id, "id", True) if written.type == "order" else None
        except (ValueError, RecursionError, BadRecord):
            return
        if order_id is None:
            return
        verdict = m.UnjudgedVerdict(
            type="verdict", v=MESSAGE_VERSION, product=None, ts=None, seq=None, id=order_id, of="order",
            accepted=False, reason=reason, detail=detail, rule=None, series=None, quantity=None,
            premium_due=None, currency=None, premium=None, cabinet=None, band=None, account=None, side=None,
            repeat=False,
        )  # fmt: skip
        self.outbox.put(VERDICTS, (order_id.encode(), with_epoch(encode(verdict), self.outbox.epoch)))

    def run_until(self, ts: int) -> None:
        """Runs the clock on, for the products that have had a record. It stops where the calendar does."""
        for engine in self.engines.values():
            if engine.started:
                engine.clock.advance(min(ts, engine.context.calendar.end))

    def release_held(self) -> None:
        """Publishes, at the end of the input, all that waits for a little more time to pass."""
        for engine in self.engines.values():
            engine.clock.release_held()

    def republish(self, topics: Collection[str]) -> None:
        """Has every key sent afresh on those of `futures`, `outlook` and `premiums` that are named."""
        for engine in self.engines.values():
            engine.republish(topics)

    def take_changes(self) -> Changes:
        changes: Changes = {}
        for engine in self.engines.values():
            changes |= engine.saved_store().take_changes()
        return changes

    def snapshot(self) -> dict[str, bytes]:
        stores = [engine.saved_store() for engine in self.engines.values()]
        return {key: value for store in stores for key, value in store.snapshot().items()} | self._kept

    def restore(self, stored: Mapping[str, bytes]) -> KeptTerms:
        """Loads a snapshot, or the sum of all changes taken, into a processor that has had no record.

        State that was made under another rulebook or other settings is brought to this processor's, and
        what follows from that is left in `outbox` and among the next changes. The open chains that keep
        their old terms are then returned. The state of a product that `Rulebook.only` left out is kept as it
        is. Raises `SnapshotError`, as for a change that cannot be applied: throw the processor away then.
        """
        by_product: dict[str, dict[str, bytes]] = {}
        for key, value in stored.items():
            code, _, table = key.partition("/")
            by_product.setdefault(code, {})[key] = value
            if table == "core" and isinstance(core := unseal(key, value), dict):
                check_rule_set(core, self.rulebook.rule_set)
        kept_terms: KeptTerms = {}
        for code, parts in sorted(by_product.items()):
            if code in self.rulebook.left_out:
                self._kept |= parts
                continue
            if code not in self.engines:
                fault = f"there is stored state for {code}, which is not in the rulebook"
                raise SnapshotError(f"{fault}. Start with the rulebook file that adds it.")
            kept_terms |= self.engines[code].restore(parts)
        return kept_terms
