"""Answers an order that no product's engine can judge, so that its sender never waits in vain.

The answer is published wherever the record was read, like a dead letter. So it is outside every product's
time and `seq`, and it is not remembered: the order may be mended and sent again under the same id.
"""

from typing import Any, Final

import msgspec

from streams.model import message_types as m
from streams.model.errors import BadRecord
from streams.model.messages import MESSAGE_VERSION, Outbox, encode, with_epoch
from streams.model.parser import read_name
from streams.model.topics import VERDICTS


class _Written(msgspec.Struct):
    type: str
    id: Any


_decode: Final = msgspec.json.Decoder(_Written).decode


def refuse_unjudged(outbox: Outbox, payload: bytes | None, reason: m.VerdictReason, detail: str) -> None:
    """Publishes a refusal if the payload is an order whose id can be read."""
    try:
        written = _decode(payload or b"")
        order_id = read_name(written.id, "id", True) if written.type == "order" else None
    except (ValueError, RecursionError, BadRecord):
        return
    if order_id is None:
        return
    verdict = m.UnjudgedVerdict(
        type="verdict", v=MESSAGE_VERSION, product=None, ts=None, seq=None, id=order_id, of="order",
        accepted=False, reason=reason, detail=detail, rule=None, series=None, quantity=None, premium_due=None,
        currency=None, premium=None, cabinet=None, band=None, account=None, side=None, repeat=False,
    )  # fmt: skip
    outbox.put(VERDICTS, (order_id.encode(), with_epoch(encode(verdict), outbox.epoch)))
