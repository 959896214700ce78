"""Settings: each is a flag, a STRIKELINE_* variable and a key in a TOML file, in that order of force.

A command takes them as pydantic models, in which each field that has a description is a setting.

A secret is never a flag's value, which `ps` would show. A `SecretStr` field `x` is read from STRIKELINE_X, or
from the file that the setting `--x-file` names.
"""

import math
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import UnionType
from typing import Any, Final, Literal, Union, get_args, get_origin

import click
from click.core import ParameterSource
from pydantic import BaseModel, SecretStr, ValidationError
from pydantic.fields import FieldInfo

from streams.model.errors import Failure
from streams.rulebook.loader import read_toml

_MAX_SECRET_BYTES: Final = 4096
_EXISTING_FILE: Final = click.Path(exists=True, dir_okay=False)
# Its reader checks it. Click would print a secret that was put in place of the path.
UNCHECKED_PATH: Final = click.Path(readable=False, path_type=Path)
FOLDER: Final = click.Path(file_okay=False, path_type=Path)
EXISTING_FOLDER: Final = click.Path(exists=True, file_okay=False, path_type=Path)

date_option: Final = partial(
    click.option,
    "--date",
    "day",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    callback=lambda context, option, midnight: midnight and midnight.date(),
)
json_flag: Final = partial(click.option, "--json", "as_json", is_flag=True)


def above_zero(text: str) -> float:
    """The type of a flag for a speed or a length of time."""
    if not 0 < click.FLOAT(text) < math.inf:
        raise click.BadParameter("must be a number above zero")
    return float(text)


class Setting(click.Option):
    """The flag `--max-age`, which is also STRIKELINE_MAX_AGE and the key `max_age`.

    The variable of a flag that may be repeated is split at spaces, or else at the pattern `between`.
    """

    def __init__(self, flags: list[str], between: re.Pattern[str] | None = None, **attributes: Any) -> None:
        super().__init__(flags, **attributes)
        self.envvar, self._between = _variable(str(self.name)), between

    def value_from_envvar(self, ctx: click.Context) -> Any:
        if self._between and (text := self.resolve_envvar_value(ctx)):
            return self._between.split(text.strip())
        return super().value_from_envvar(ctx)


setting: Final = partial(click.option, cls=Setting)


class Command(click.Command):
    """Takes `--config`, and the settings of each model that its function has as a parameter's type.

    The function gets each model validated, and may return its exit status. For a parameter of the type
    `Callable[[], Model]`, the settings are not checked until it is called.
    """

    def __init__(self, name: str, callback: Callable[..., int | None], **attributes: Any) -> None:
        super().__init__(name, callback=callback, **attributes)
        self._function, self._own = callback, [str(param.name) for param in self.params]
        self._models: dict[str, tuple[type[BaseModel], bool]] = {}
        self.params.append(_CONFIG)
        for parameter, kind in callback.__annotations__.items():
            *_, model = get_args(kind) or [kind]
            if hasattr(model, "model_fields"):
                self._models[parameter] = model, model is not kind
                self.params += (_setting_for(key, field) for key, field in _fields(model).items())

    def invoke(self, ctx: click.Context) -> None:
        values = {name: ctx.params[name] for name in self._own}
        for name, (model, is_lazy) in self._models.items():
            values[name] = partial(_validated, model, ctx) if is_lazy else _validated(model, ctx)
        raise SystemExit(self._function(**values) or 0)


command: Final = partial(click.command, cls=Command)


def settings_of(command: click.Command) -> dict[str, Setting]:
    """Those of a command and of its subcommands, by key in a settings file."""
    found = {str(each.name): each for each in command.params if isinstance(each, Setting)}
    for child in getattr(command, "commands", {}).values():
        found = settings_of(child) | found
    return found


def _variable(key: str) -> str:
    return f"STRIKELINE_{key.upper()}"


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _read_config(context: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path is None:
        return
    values, own = read_toml(path), settings_of(context.command)
    for key in sorted(values.keys() - own.keys()):
        if _is_known(context, key):
            continue
        if _is_known(context, f"{key}_file"):
            raise Failure(f"{path}: {key} is a secret; name its file in {key}_file, or set {_variable(key)}")
        raise Failure(f"{path}: unknown setting {key!r}; a key is a flag's name, with _ for -")
    context.default_map = {}
    for key in values.keys() & own.keys():
        given = values[key] if isinstance(values[key], list) else [values[key]]
        # As text, so that a value is read as its flag would be. Paths are relative to the file.
        texts = [str(path.parent / str(v) if isinstance(own[key].type, click.Path) else v) for v in given]
        context.default_map[key] = texts if own[key].multiple else ",".join(texts)


_CONFIG: Final = click.Option(
    ["--config"],
    type=UNCHECKED_PATH,
    envvar="STRIKELINE_CONFIG",
    is_eager=True,
    callback=_read_config,
    help="A TOML file of settings. Each flag is a key there, and a STRIKELINE_* variable.",
)


def _is_known(context: click.Context, key: str) -> bool:
    """One file serves all commands. They are loaded until one knows the key, which the worker mostly does."""
    commands = getattr(context.find_root().command, "commands", {})
    return any(key in settings_of(commands[name]) for name in sorted(commands, key="worker".__ne__))


def _fields(model: type[BaseModel]) -> dict[str, FieldInfo]:
    return {key: field for key, field in model.model_fields.items() if field.description}


def _kind(field: FieldInfo) -> Any:
    """The field's type, less any `| None`."""
    kind = field.annotation
    return get_args(kind)[0] if get_origin(kind) in (Union, UnionType) else kind


def _setting_for(key: str, field: FieldInfo) -> Setting:
    """A pattern among the field's annotations says where its variable is split."""
    flag, kind, about = _flag(key), _kind(field), field.description
    if kind is SecretStr:
        about = f"{about} Name a file that holds it, or put it in `{_variable(key)}`."
        return Setting([f"{flag}-file"], type=UNCHECKED_PATH, help=about)
    if kind is bool:
        return Setting([f"{flag}/--no-{flag[2:]}"], default=field.default, help=about)
    multiple = get_origin(kind) is tuple
    if get_origin(kind) is Literal:
        kind = click.Choice(get_args(kind), case_sensitive=False)
    elif Path in (kind, *get_args(kind)):
        kind = UNCHECKED_PATH
    elif kind not in (int, float):
        kind = str
    between = next((each for each in field.metadata if isinstance(each, re.Pattern)), None)
    return Setting([flag], between, type=kind, multiple=multiple, default=field.default, help=about)


def _validated(model: type[BaseModel], context: click.Context) -> BaseModel:
    given, options = {}, settings_of(context.command)
    for key, field in _fields(model).items():
        given[key] = _read_secret(key, context) if _kind(field) is SecretStr else context.params[key]
        if _kind(field) is Path:
            _EXISTING_FILE(given[key], options[key], context)
    try:
        return model(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        message = fault["msg"].removeprefix("Value error, ")
        if not fault["loc"]:
            raise Failure(message) from None
        key = str(fault["loc"][0])
        hint = _flag(key) if key in options else f"{_variable(key)} or {_flag(key)}-file"
        raise click.BadParameter(message, context, param_hint=hint) from None


def _read_secret(key: str, context: click.Context) -> SecretStr | None:
    """No message shows the path, since a common slip is to put the secret in its place."""
    variable, place = _variable(key), f"the file of {_flag(key)}-file"
    path, source = context.params[f"{key}_file"], context.get_parameter_source(f"{key}_file")
    raw = os.fsencode(os.environ.get(variable, ""))
    if raw and source is ParameterSource.ENVIRONMENT:
        raise Failure(f"{variable} and {variable}_FILE are both set; keep one")
    try:
        if raw and source is not ParameterSource.COMMANDLINE:
            place = variable
        elif path is None:
            return None
        else:
            with path.open("rb") as file:
                raw = file.read(_MAX_SECRET_BYTES + 1)
        if len(raw) > _MAX_SECRET_BYTES:
            raise Failure(f"{place} is over {_MAX_SECRET_BYTES:,} bytes, too long for a secret")
        # `echo` and editors add line ends and byte order marks. A space may be part of the secret.
        text = raw.decode("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise Failure(f"{place} cannot be read: {error.strerror}") from None
    except UnicodeDecodeError:
        raise Failure(f"{place} is not UTF-8 text") from None
    if not text:
        raise Failure(f"{place} is empty")
    return SecretStr(text)
