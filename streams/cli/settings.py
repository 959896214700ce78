"""Settings: each is a flag, a STRIKELINE_* variable and a key in a TOML file, in that order of force.

A secret is never a flag's value, which `ps` would show. A `SecretStr` field `x` is read from STRIKELINE_X, or
from the file that the setting `--x-file` names.
"""

import functools
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

import click
from click.core import ParameterSource
from pydantic import BaseModel, SecretStr, ValidationError
from pydantic.fields import FieldInfo

from streams.model.errors import Failure, printable
from streams.rulebook.book import DEFAULT_RULE_SET, Rulebook
from streams.rulebook.loader import (
    LATER_AMENDMENTS,
    REHEARSAL,
    is_rehearsal,
    load_rulebook,
    read_toml,
    rule_sets,
)

Command = TypeVar("Command", bound=Callable[..., Any])
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_MAX_SECRET_BYTES = 4096
_RULE_SET = "strikeline.rule_set"
_BEFORE_A_MAPPING = re.compile(r"(?<![,\s])\s+(?=[^\s,=]+=)")
# Its reader checks it. Click would print a secret that was put in place of the path.
_UNCHECKED_PATH = click.Path(readable=False, path_type=Path)
_EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


class _AboveZero(click.types.FloatParamType):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = super().convert(value, param, ctx)
        if not 0 < number < math.inf:
            self.fail("must be a number above zero", param, ctx)
        return number


ABOVE_ZERO = _AboveZero()


def show(*lines: str, err: bool = False) -> None:
    """Prints lines that may hold users' text, with their control characters escaped."""
    for line in lines:
        click.echo(printable(line), err=err)


class Setting(click.Option):
    """An option that a settings file may hold."""

    def value_from_envvar(self, ctx: click.Context) -> Any:
        """Click splits a repeated flag's variable at every space, and a column's name may hold one."""
        if self.name == "columns" and (text := self.resolve_envvar_value(ctx)):
            return _BEFORE_A_MAPPING.split(text.strip())
        return super().value_from_envvar(ctx)


def setting(flag: str, *names: str, **attributes: Any) -> Callable[[Command], Command]:
    """Like `click.option`. The flag `--max-age` is also STRIKELINE_MAX_AGE and the key `max_age`."""
    attributes.setdefault("show_default", True)
    return click.option(flag, *names, cls=Setting, envvar=_variable(_key(flag)), **attributes)


def _variable(key: str) -> str:
    return f"STRIKELINE_{key.upper()}"


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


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
    values = read_toml(path)
    # One file serves all commands, so a key need only be known to one of them.
    others = values.keys() - settings_of(context.command).keys()
    known = settings_of(context.find_root().command) if others else {}
    for key in sorted(others - known.keys()):
        if f"{key}_file" in known:
            raise Failure(f"{path}: {key} is a secret; name its file in {key}_file, or set {_variable(key)}")
        raise Failure(f"{path}: unknown setting {key!r}; a key is a flag's name, with _ for -")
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


def with_rulebook_files(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds `--rulebook` and `--rule-set`. The command gets `rulebook_files`, for `read_rulebook`."""

    @setting(
        "--rule-set",
        type=click.Choice(rule_sets(), case_sensitive=False),
        default=DEFAULT_RULE_SET,
        expose_value=False,
        callback=lambda context, _, name: context.meta.update({_RULE_SET: name}),
        help="The built-in rules: the five chapters as written, or what the exchange really lists."
        " A prefix keeps its own, and a new one on the wall clock must be given it.",
    )
    @setting(
        "--rulebook",
        multiple=True,
        type=click.Path(dir_okay=False, path_type=Path),
        help="A TOML file laid over the built-in rulebook. May be repeated.",
    )
    @setting(
        "--later-amendments/--no-later-amendments",
        default=False,
        help="Apply the exchange's later changes: no premium limits, and exercise notices by 17:30.",
    )
    @functools.wraps(command)
    def wrapper(*, rulebook: tuple[Path, ...], later_amendments: bool, **values: Any) -> Any:
        files = [LATER_AMENDMENTS, *rulebook] if later_amendments else list(rulebook)
        return command(rulebook_files=files, **values)

    return wrapper


products_option = setting(
    "--products",
    metavar="CODE,...",
    help="The rulebook's products to run, with commas between. Records of the others are skipped."
    " Unset: the prefix's, or all.",
)


def product_codes(text: str) -> tuple[str, ...]:
    return tuple(code.strip().upper() for code in text.split(",")) if text else ()


def with_rulebook(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds `--rulebook` and `--products`. The command gets `rulebook`, with only the chosen products."""

    @with_rulebook_files
    @products_option
    @functools.wraps(command)
    def wrapper(*, rulebook_files: list[Path], products: str | None, **values: Any) -> Any:
        rulebook = read_rulebook(rulebook_files)
        if products:
            try:
                rulebook = rulebook.only(product_codes(products))
            except ValueError as error:
                raise Failure(f"--products: {error}") from None
        return command(rulebook=rulebook, **values)

    return wrapper


def chosen_rule_set() -> str:
    """The running command's `--rule-set`."""
    return str(click.get_current_context().meta.get(_RULE_SET, DEFAULT_RULE_SET))


def read_rulebook(files: list[Path]) -> Rulebook:
    """The files, in order, laid over the running command's `--rule-set`."""
    rulebook = load_rulebook(files, chosen_rule_set())
    if is_rehearsal(rulebook):
        check_rehearsal_prefix()
    return rulebook


def check_rehearsal_prefix() -> None:
    """A variable overrules a rehearsal's settings file, and its hours would expire real chains in minutes."""
    prefix = click.get_current_context().params.get("prefix")
    if prefix is not None and not prefix.startswith(f"{REHEARSAL}-"):
        raise Failure(
            f"a rehearsal's rulebook belongs only to topics that begin with {REHEARSAL}-, and the prefix is"
            f" {prefix!r}. Give the rehearsal's --config, leave out --prefix, and unset STRIKELINE_PREFIX"
        )


def with_settings(name: str, model: type[BaseModel], only_with: str | None = None) -> Decorator:
    """Adds a setting for each field of `model`. The command gets one validated `model`, as `name`.

    `only_with` names a flag without which the settings are not checked, and the command gets None.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        fields = {key: field for key, field in model.model_fields.items() if field.description}
        secrets = [key for key, field in fields.items() if _kind(field) is SecretStr]

        @functools.wraps(command)
        def wrapper(**values: Any) -> Any:
            given = {key: values.pop(key) for key in fields if key not in secrets}
            files = {key: values.pop(f"{key}_file") for key in secrets}
            if only_with is not None and not values[only_with]:
                return command(**{name: None}, **values)
            context = click.get_current_context()
            for param in context.command.params:
                if param.name in fields and _kind(fields[param.name]) is Path:
                    _EXISTING_FILE(given[param.name], param, context)
            for key in secrets:
                if (secret := _read_secret(key, files[key])) is not None:
                    given[key] = secret
            try:
                validated = model(**given)
            except ValidationError as error:
                fault = error.errors()[0]
                message = fault["msg"].removeprefix("Value error, ")
                if not fault["loc"]:
                    raise Failure(message) from None
                key = str(fault["loc"][0])
                hint = f"{_variable(key)} or {_flag(key)}-file" if key in secrets else _flag(key)
                raise click.BadParameter(message, param_hint=hint) from None
            return command(**{name: validated}, **values)

        decorated: Callable[..., Any] = wrapper
        for key, field in reversed(fields.items()):
            decorated = _option_for(key, field)(decorated)
        return decorated

    return decorate


def _read_secret(key: str, path: Path | None) -> SecretStr | None:
    """No message shows the path, since a common slip is to put the secret in its place."""
    variable, flag = _variable(key), f"{_flag(key)}-file"
    source = click.get_current_context().get_parameter_source(f"{key}_file")
    in_variable = os.environ.get(variable)
    if in_variable and source is ParameterSource.ENVIRONMENT:
        raise Failure(f"{variable} and {variable}_FILE are both set; keep one")
    if in_variable and source is not ParameterSource.COMMANDLINE:
        return _secret(os.fsencode(in_variable), variable)
    if path is None:
        return None
    try:
        with path.open("rb") as file:
            return _secret(file.read(_MAX_SECRET_BYTES + 1), f"the file of {flag}")
    except OSError as error:
        raise Failure(f"the file of {flag} cannot be read: {error.strerror}") from None


def _secret(raw: bytes, place: str) -> SecretStr:
    if len(raw) > _MAX_SECRET_BYTES:
        raise Failure(f"{place} is over {_MAX_SECRET_BYTES:,} bytes, too long for a secret")
    try:
        # `echo` and editors add line ends and byte order marks. A space may be part of the secret.
        text = raw.decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise Failure(f"{place} is not UTF-8 text") from None
    if not text:
        raise Failure(f"{place} is empty")
    return SecretStr(text)


def _kind(field: FieldInfo) -> Any:
    kind: Any = field.annotation
    if get_origin(kind) in (Union, UnionType):
        return next(each for each in get_args(kind) if each is not NoneType)
    return kind


def _option_for(key: str, field: FieldInfo) -> Decorator:
    flag = key.replace("_", "-")
    kind = _kind(field)
    if kind is SecretStr:
        return setting(
            f"--{flag}-file",
            type=_UNCHECKED_PATH,
            metavar="FILE",
            help=f"{field.description} Name a file that holds it, or put it in `{_variable(key)}`.",
        )
    if kind is bool:
        return setting(f"--{flag}/--no-{flag}", default=field.default, help=field.description)
    multiple, metavar = get_origin(kind) is tuple, None
    if get_origin(kind) is Literal:
        kind = click.Choice(get_args(kind), case_sensitive=False)
    elif Path in (kind, *get_args(kind)):
        kind, metavar = _UNCHECKED_PATH, "FILE"
    elif kind not in (int, float):
        kind = str
    about = {"metavar": metavar, "help": field.description}
    return setting(f"--{flag}", type=kind, multiple=multiple, default=field.default, **about)
