"""A count and a checksum of each product's stored parts, by which a restore knows that it has them all."""
# Compiled with mypyc.

from collections.abc import Mapping
from zlib import crc32


class Digest:
    """A sum needs no order, so a transaction pays only for the parts that it writes."""

    def __init__(self, parts: Mapping[str, bytes]) -> None:
        self._checksums: dict[str, int] = {}
        self._totals: dict[str, tuple[int, int]] = {}
        self.update(parts)

    def update(self, changes: Mapping[str, bytes | None]) -> None:
        for key, value in changes.items():
            product = key.partition("/")[0]
            count, total = self._totals.get(product, (0, 0))
            if key in self._checksums:
                count, total = count - 1, total - self._checksums.pop(key)
            if value is not None:
                self._checksums[key] = checksum = crc32(value, crc32(key.encode()))
                count, total = count + 1, total + checksum
            self._totals[product] = count, total

    def dump(self) -> dict[str, list[int]]:
        """By product: the number of parts, and the sum of the CRC-32 of each one's key and value."""
        return {product: [count, total] for product, (count, total) in sorted(self._totals.items()) if count}
