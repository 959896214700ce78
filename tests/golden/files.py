"""The golden files: for each version a snapshot, the records that follow it, and their messages."""

from pathlib import Path

import orjson

GOLDEN = Path(__file__).parent
SNAPSHOT, RECORDS, MESSAGES = "snapshot.jsonl", "records.jsonl", "messages"
# The files are as they were released. They reuse an order's id for another order, which is no repeat today.
_JUDGED_ON_ITS_OWN = {
    "quantity": 1,
    "premium": 500,
    "accepted": False,
    "reason": "above_band",
    "detail": "500 is above the band, 0 to 72.5",
    "premium_due": None,
    "repeat": False,
}


def snapshot(version):
    parts = map(orjson.loads, (GOLDEN / f"v{version}" / SNAPSHOT).read_bytes().splitlines())
    return {part["key"]: orjson.dumps(part["value"]) for part in parts}


def records(version):
    return (GOLDEN / f"v{version}" / RECORDS).read_bytes().splitlines()


def messages(version):
    files = sorted((GOLDEN / f"v{version}" / MESSAGES).glob("*.jsonl"))
    found = {file.stem: list(map(orjson.loads, file.read_bytes().splitlines())) for file in files}
    if version in (1, 2):
        next(each for each in found["verdicts"] if each["id"] == "first").update(_JUDGED_ON_ITS_OWN)
    if version == 2:  # today the stored notice is projected before its evening, and not only on a last day
        for each in found["outlook"]:
            each["seq"] += each["product"] == "ZW"
        found["outlook"].insert(0, {"type": "projection", "seq": 1, "account": "ann"})
    if version == "2-disputes":  # the stored premiums are sent once more, since they have gained a field
        found["premiums"] = [{"seq": 2}, found["premiums"][0] | {"seq": 3}]
    return found


def run(processor, payloads):
    """Each topic's messages, less tombstones."""
    for line, payload in enumerate(payloads, 1):
        processor.feed(payload, {"file": RECORDS, "line": line})
    taken = processor.outbox.take()
    assert "dead-letters" not in taken, taken["dead-letters"]
    return {topic: [value for _, value in each if value] for topic, each in taken.items()}


def without_added_futures(found, golden):
    """`found`, less the `future` messages that only a field which `golden` lacks has caused.

    Such a message repeats the old fields of its symbol's last, or is its first since the restore. Those that
    stay are numbered as in `golden`.
    """
    if "futures" not in golden:
        return found
    kept, last = [], {}
    for message in found["futures"]:
        wanted = golden["futures"][min(len(kept), len(golden["futures"]) - 1)]
        old = {name: message[name] for name in wanted.keys() - {"ts", "seq"}}
        if old | {"ts": message["ts"], "seq": wanted["seq"]} == wanted:
            kept.append(wanted)
        elif last.get(message["symbol"], old) != old:
            kept.append(message)
        last[message["symbol"]] = old
    return found | {"futures": kept}


def without_added_fields(found, golden):
    """`found`, less the fields that `golden` lacks at any depth. A field may be added; none may change."""
    if isinstance(found, dict) and isinstance(golden, dict):
        return {name: without_added_fields(found[name], golden[name]) for name in golden if name in found}
    if isinstance(found, list) and isinstance(golden, list):
        return [*map(without_added_fields, found, golden), *found[len(golden) :]]
    return found
