"""The random draw that assigns exercised lots to short positions (02.B)."""

import hashlib
import hmac
import struct
from collections.abc import Iterator, Mapping
from datetime import date
from itertools import count
from typing import Final

PUBLIC_SECRET: Final = "strikeline"

_BLOCK: Final = struct.Struct(">256Q")


def seed(secret: str, series: str, day: date) -> bytes:
    return hmac.digest(secret.encode(), f"{series}|{day.isoformat()}".encode(), "sha256")


def draw(shorts: Mapping[str, int], exercised: int, seed: bytes) -> dict[str, int]:
    """Lots assigned, by account. Every set of `exercised` short lots is equally likely.

    Selection sampling: the lots are passed once, by account name, and each is taken with the chance
    (still to assign) / (still to pass). If there are too few, all are taken.
    """
    remaining = sum(shorts.values())
    wanted = min(exercised, remaining)
    numbers = _numbers(seed)
    assigned = {}
    for account in sorted(shorts):
        before = wanted
        if wanted == remaining:
            wanted -= shorts[account]
        elif wanted:
            for left in range(remaining, remaining - shorts[account], -1):
                if next(numbers) * left >> 64 < wanted:
                    wanted -= 1
        remaining -= shorts[account]
        if wanted < before:
            assigned[account] = before - wanted
    return assigned


def _numbers(seed: bytes) -> Iterator[int]:
    """64-bit numbers from SHAKE-256, which an auditor can repeat in any language."""
    for block in count():
        yield from _BLOCK.unpack(hashlib.shake_256(seed + block.to_bytes(4, "big")).digest(_BLOCK.size))
