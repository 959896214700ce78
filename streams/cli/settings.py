"""Settings: each is a flag, a STRIKELINE_* variable and a key in a TOML file, in that order of force."""

import functools
from collections.abc import Callable
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

import click
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from streams.rulebook.loader import ConfigError, load_rulebook, read_toml

Command = TypeVar("Command", bound=Callable[..., Any])
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class Failure(click.ClickException):
    """The command could not do its work. Exit status 1 is kept for work done with refusals."""

    exit_code = 2


class Setting(click.Option):
    """Marks the options that a settings file may hold."""


def setting(flag: str, *names: str, **attributes: Any) -> Callable[[Command], Command]:
    """Like `click.option`. The flag `--max-age` is also STRIKELINE_MAX_AGE and the key `max_age`."""
    attributes.setdefault("show_default", True)
    return click.option(flag, *names, cls=Setting, envvar=f"STRIKELINE_{_key(flag).upper()}", **attributes)


def _key(flag: str) -> str:
    return flag.partition("/")[0].removeprefix("--").replace("-", "_")


def settings_of(command: click.Command) -> dict[str, Setting]:
    """By key in a settings file."""
    found = {_key(param.opts[0]): param for param in command.params if isinstance(param, Setting)}
    for child in getattr(command, "commands", {}).values():
        found = settings_of(child) | found
    return found


def _read_config(context: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path is None:
        return
    try:
        values = read_toml(path)
    except ConfigError as error:
        raise Failure(str(error)) from None
    # One file serves all commands, so a key need only be known to one of them.
    if unknown := sorted(values.keys() - settings_of(context.find_root().command).keys()):
        raise Failure(f"{path}: unknown setting {unknown[0]!r}; a key is a flag's name, with _ for -")
    context.default_map = {}
    for key, option in settings_of(context.command).items():
        if key in values and option.name:
            given = values[key] if isinstance(values[key], list) else [values[key]]
            # As text, so that a value is read as its flag would be. Paths are relative to the file.
            texts = [str(path.parent / str(v) if isinstance(option.type, click.Path) else v) for v in given]
            context.default_map[option.name] = texts if option.multiple else ",".join(texts)


config_option = click.option(
    "--config",
    type=click.Path(dir_okay=False, path_type=Path),
    envvar="STRIKELINE_CONFIG",
    is_eager=True,
    expose_value=False,
    callback=_read_config,
    help="A TOML file of settings. Each flag is a key there, and a STRIKELINE_* variable.",
)


def with_rulebook(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds `--rulebook`. The command gets `rulebook`, loaded."""

    @setting(
        "--rulebook",
        multiple=True,
        type=click.Path(dir_okay=False, path_type=Path),
        help="A TOML file laid over the built-in rulebook. May be repeated.",
    )
    @functools.wraps(command)
    def wrapper(*, rulebook: tuple[Path, ...], **values: Any) -> Any:
        try:
            loaded = load_rulebook(rulebook)
        except ConfigError as error:
            raise Failure(str(error)) from None
        return command(rulebook=loaded, **values)

    return wrapper


def with_settings(name: str, model: type[BaseModel]) -> Decorator:
    """Adds a setting for each field of `model`. The command gets one validated `model`, as `name`."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        fields = {key: field for key, field in model.model_fields.items() if field.description}

        @functools.wraps(command)
        def wrapper(**values: Any) -> Any:
            try:
                validated = model(**{key: values.pop(key) for key in fields})
            except ValidationError as error:
                fault = error.errors()[0]
                hint = "--" + str(fault["loc"][0]).replace("_", "-") if fault["loc"] else None
                raise click.BadParameter(
                    fault["msg"].removeprefix("Value error, "), param_hint=hint
                ) from None
            return command(**{name: validated}, **values)

        decorated: Callable[..., Any] = wrapper
        for key, field in reversed(fields.items()):
            decorated = _option_for(key, field)(decorated)
        return decorated

    return decorate


def _option_for(key: str, field: FieldInfo) -> Decorator:
    flag = key.replace("_", "-")
    kind: Any = field.annotation
    if get_origin(kind) in (Union, UnionType):
        kind = next(each for each in get_args(kind) if each is not NoneType)
    if kind is bool:
        return setting(f"--{flag}/--no-{flag}", default=field.default, help=field.description)
    multiple = get_origin(kind) is tuple
    if get_origin(kind) is Literal:
        kind = click.Choice(get_args(kind), case_sensitive=False)
    elif kind is Path:
        kind = click.Path(exists=True, dir_okay=False, path_type=Path)
    elif kind not in (int, float):
        kind = str
    return setting(f"--{flag}", type=kind, multiple=multiple, default=field.default, help=field.description)
