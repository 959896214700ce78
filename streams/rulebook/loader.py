"""Reads rulebook files. This is the only module of the rulebook that does I/O."""

import tomllib
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from streams.rulebook.book import Rulebook, merged

_BUILT_IN = ("calendar.toml", "products.toml")
_MAX_FILE_BYTES = 1024 * 1024


class ConfigError(Exception):
    """A rulebook or settings file that cannot be used. The message names the file and the key."""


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


def load_rulebook(paths: Iterable[Path | str] = ()) -> Rulebook:
    """The built-in rulebook, with each of the user's files laid over it in turn."""
    data: dict[str, Any] = {}
    for name in _BUILT_IN:
        data |= tomllib.loads((files("streams.rulebook") / "data" / name).read_text(encoding="utf-8"))
    layers = [(str(path), read_toml(Path(path))) for path in paths]
    for _, layer in layers:
        data = merged(data, layer)
    try:
        return Rulebook(data)
    except ValidationError as error:
        faults = (_describe(fault["loc"], fault["msg"], layers) for fault in error.errors())
        raise ConfigError("\n".join(faults)) from None


def _describe(location: tuple[int | str, ...], message: str, layers: list[tuple[str, dict[str, Any]]]) -> str:
    def depth(layer: Any) -> int:
        for reached, key in enumerate(location):
            if not isinstance(layer, dict) or key not in layer:
                return reached
            layer = layer[key]
        return len(location)

    # The fault lies with the last file that reaches furthest toward the key.
    name, _ = max(reversed(layers), key=lambda layer: depth(layer[1]), default=("built-in rulebook", {}))
    message = message.removeprefix("Value error, ").replace("Extra inputs are not permitted", "unknown key")
    key = ".".join(str(part) for part in location if part != "[key]")
    return f"{name}: {key}: {message}" if key else f"{name}: {message}"
