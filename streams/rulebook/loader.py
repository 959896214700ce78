"""Reads rulebook files. This is the only module of the rulebook that does I/O."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from streams.model.errors import Failure
from streams.rulebook.book import DEFAULT_RULE_SET, Document, Rulebook, merged
from streams.rulebook.products import TERMS_OF_TABLE

_DATA = Path(__file__).parent / "data"
LATER_AMENDMENTS = _DATA / "later_amendments.toml"
REHEARSAL = "rehearsal"  # names the hours of a rehearsal's rulebook, and begins its prefix
_MAX_FILE_BYTES = 1024 * 1024
_Keys = tuple[int | str, ...]
_Layers = list[tuple[str, dict[str, Any]]]  # each file's name and content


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
    data = read_toml(_DATA / "calendar.toml") | read_toml(_DATA / "products.toml")
    if rule_set != DEFAULT_RULE_SET:
        # A rule set shares the default's futures, and gives all the terms of its options itself.
        for spec in data["products"].values():
            for table in TERMS_OF_TABLE:
                spec.pop(table, None)
        for file in sorted((_DATA / rule_set).iterdir()):
            data = merged(data, read_toml(file))
    return data | {"rule_set": rule_set}


def load_rulebook(paths: Iterable[Path | str] = (), rule_set: str = DEFAULT_RULE_SET) -> Rulebook:
    """A built-in rule set, with each of the user's files laid over it in turn."""
    return build_rulebook([(str(path), read_toml(Path(path))) for path in paths], rule_set)


def build_rulebook(layers: _Layers, rule_set: str) -> Rulebook:
    """Like `load_rulebook`, from each file's name and content."""
    data = _built_in(rule_set)
    for name, layer in layers:
        if layer.get("rule_set", rule_set) != rule_set:
            raise ConfigError(f"{name}: it is for --rule-set {layer['rule_set']}, and this is {rule_set}")
        data = merged(data, layer)
    document, amended = _validated(data, layers), {}
    for name, amendment in sorted(document.amendments.items(), key=lambda each: each[1].effective):
        data = merged(data, {"option_defaults": amendment.option_defaults, "products": amendment.products})
        amended[amendment.effective] = _validated(data, layers, "amendments", name).products
    return Rulebook(document, amended)


def _validated(data: dict[str, Any], layers: _Layers, *above: str) -> Document:
    """`above` is the key of the amendment that has just been applied, if any."""
    try:
        return Document.model_validate(data)
    except ValidationError as error:
        faults = [_describe(each["loc"], each["msg"], data, layers, above) for each in error.errors()]
        # A bad default is found once for every table that takes it.
        raise ConfigError("\n".join(dict.fromkeys(faults))) from None


def _describe(keys: _Keys, message: str, data: dict[str, Any], layers: _Layers, above: _Keys) -> str:
    """Returns a fault with the file and the key under which the value was written."""
    message = message.removeprefix("Value error, ").replace("Extra inputs are not permitted", "unknown key")
    match keys:
        case ():  # a check that spans tables begins its message with the key
            key, _, message = message.partition(": ")
            keys = tuple(key.split("."))
        case ("products", str(code), str(table), str(term), *rest) if table in TERMS_OF_TABLE:
            if term not in data["products"][code][table] and term in data.get("option_defaults", ()):
                keys = ("option_defaults", term, *rest)
    keys = above + keys
    # The fault lies with the last file that reaches furthest toward the key.
    name, _ = max(reversed(layers), key=lambda layer: _depth(layer[1], keys), default=("built-in", {}))
    return f"{name}: {'.'.join(str(part) for part in keys if part != '[key]')}: {message}"


def _depth(table: Any, keys: _Keys) -> int:
    for reached, key in enumerate(keys):
        if not isinstance(table, dict) or key not in table:
            return reached
        table = table[key]
    return len(keys)
