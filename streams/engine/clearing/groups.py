"""Dictionaries of counts and of groups that keep no empty entry, so that their keys say what there is."""
# Compiled with mypyc.

from typing import Any, TypeVar

Key = TypeVar("Key")


def tally(counts: dict[Key, int], key: Key, more: int) -> None:
    if total := counts.get(key, 0) + more:
        counts[key] = total
    else:
        counts.pop(key, None)


def remove_from_group(groups: dict[Key, dict[Any, Any]], key: Key, member: object) -> None:
    group = groups.get(key)
    if group is not None and group.pop(member, None) is not None and len(group) == 0:
        del groups[key]
