"""Arithmetic that all strike rules share."""

from collections.abc import Iterable


def nearest_multiple(price: int, step: int) -> int:
    """The at-the-money strike. Midway between two, it is the larger (01.E): -14.5 gives -14."""
    return (2 * price + step) // (2 * step) * step


def strikes_around(price: int, step: int, each_side: int) -> range:
    middle = nearest_multiple(price, step)
    return range(middle - each_side * step, middle + each_side * step + 1, step)


def nearest_strike(strikes: Iterable[int], price: int) -> int | None:
    return min(strikes, key=lambda strike: (abs(strike - price), -strike), default=None)
