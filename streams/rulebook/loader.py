"""Reads rulebook files. This is the only module of the rulebook that does I/O."""

import tomllib
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

from streams.model.errors import Failure
from streams.rulebook.book import DEFAULT_RULE_SET, OPTION_TABLES, InvalidRulebook, Location, Rulebook, merged

_DATA = files("streams.rulebook") / "data"
_BUILT_IN = ("calendar.toml", "products.toml")
LATER_AMENDMENTS = Path(__file__).parent / "data" / "later_amendments.toml"
REHEARSAL = "rehearsal"  # names the hours of a rehearsal's rulebook, and begins its prefix
_MAX_FILE_BYTES = 1024 * 1024


class ConfigError(Failure):
    """A rulebook or settings file that cannot be used. The message names the file and the key."""

    has_lines = True


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_FILE_BYTES + 1)
        if len(content) > _MAX_FILE_BYTES:
            raise ConfigError(f"{path}: larger than the limit of {_MAX_FILE_BYTES:,} bytes")
        return tomllib.loads(content.decode("utf-8-sig"))
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ConfigError(f"{path}: not UTF-8, which TOML requires") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"{path}: not TOML: {error}") from None


def rule_sets() -> list[str]:
    """Each but the default is a folder of files, which are laid over the default's."""
    return [DEFAULT_RULE_SET, *sorted(each.name for each in _DATA.iterdir() if each.is_dir())]


def is_rehearsal(rulebook: Rulebook) -> bool:
    return any(spec.hours == REHEARSAL for spec in rulebook.products.values())


def _built_in(rule_set: str) -> dict[str, Any]:
    if rule_set not in rule_sets():
        raise ConfigError(f"there is no rule set {rule_set!r}; there are {', '.join(rule_sets())}")
    data: dict[str, Any] = {}
    for name in _BUILT_IN:
        data |= tomllib.loads((_DATA / name).read_text(encoding="utf-8"))
    if rule_set != DEFAULT_RULE_SET:
        # A rule set shares the default's futures, and gives all the terms of its options itself.
        for spec in data["products"].values():
            for table in OPTION_TABLES:
                spec.pop(table, None)
        for file in sorted((_DATA / rule_set).iterdir(), key=lambda each: each.name):
            data = merged(data, tomllib.loads(file.read_text(encoding="utf-8")))
    return data | {"rule_set": rule_set}


def load_rulebook(paths: Iterable[Path | str] = (), rule_set: str = DEFAULT_RULE_SET) -> Rulebook:
    """A built-in rule set, with each of the user's files laid over it in turn."""
    return build_rulebook([(str(path), read_toml(Path(path))) for path in paths], rule_set)


def build_rulebook(layers: list[tuple[str, dict[str, Any]]], rule_set: str) -> Rulebook:
    """Like `load_rulebook`, from each file's name and content."""
    data = _built_in(rule_set)
    for name, layer in layers:
        if layer.get("rule_set", rule_set) != rule_set:
            raise ConfigError(f"{name}: it is for --rule-set {layer['rule_set']}, and this is {rule_set}")
        data = merged(data, layer)
    try:
        return Rulebook(data)
    except InvalidRulebook as error:
        faults = (_describe(location, message, layers) for location, message in error.faults)
        # A bad default is found once for every table that takes it.
        raise ConfigError("\n".join(dict.fromkeys(faults))) from None


def _describe(location: Location, message: str, layers: list[tuple[str, dict[str, Any]]]) -> str:
    # The fault lies with the last file that reaches furthest toward the key.
    name, _ = max(
        reversed(layers), key=lambda layer: _depth(layer[1], location), default=("built-in rulebook", {})
    )
    return f"{name}: {'.'.join(str(part) for part in location if part != '[key]')}: {message}"


def _depth(table: Any, location: Location) -> int:
    for reached, key in enumerate(location):
        if not isinstance(table, dict) or key not in table:
            return reached
        table = table[key]
    return len(location)
