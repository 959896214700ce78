"""The terms that a command was given, and the rulebook that follows from those and the prefix's."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any, Literal

import click
from click.core import ParameterSource
from pydantic import Field, SecretStr

from streams.kafka.prefix_terms import SETTING_NAMES, GivenTerms, PrefixTerms, TermsRevision, dotted_keys
from streams.kafka.settings import Settings
from streams.model.errors import Failure, OtherProduct, printable
from streams.model.instruments import Symbols
from streams.model.text import name_some
from streams.rulebook import loader
from streams.rulebook.book import DEFAULT_RULE_SET, Rulebook, merged
from streams.rulebook.loader import LATER_AMENDMENTS, REHEARSAL


class RulebookSettings(Settings):
    """For a command that knows every product."""

    rule_set: Literal[*loader.rule_sets()] = Field(  # type: ignore[valid-type]
        DEFAULT_RULE_SET,
        description="The built-in rules: the five chapters as written, or what the exchange really lists."
        " A prefix keeps its own, and a new one on the wall clock must be given it.",
    )
    rulebook: tuple[Path, ...] = Field(
        (), description="A TOML file laid over the built-in rulebook. May be repeated."
    )
    later_amendments: bool = Field(
        False,
        description="Apply the exchange's later changes: no premium limits, and exercise notices by 17:30.",
    )
    products: str | None = None

    @property
    def codes(self) -> tuple[str, ...]:
        """Those of the chosen products. Empty if there was no choice."""
        return tuple(code.strip().upper() for code in self.products.split(",")) if self.products else ()

    def load(self, *more: Path) -> Rulebook:
        """The files, and then any `more`, laid over the rule set, with only the chosen products."""
        built_in = [LATER_AMENDMENTS] if self.later_amendments else []
        rulebook = loader.load_rulebook([*built_in, *self.rulebook, *more], self.rule_set)
        if loader.is_rehearsal(rulebook):
            _check_rehearsal_prefix()
        try:
            return rulebook.only(self.codes) if self.codes else rulebook
        except ValueError as error:
            raise Failure(f"--products: {error}") from None

    def given(self) -> GivenTerms:
        """The running command's terms, also the clock and the engine's settings. No default counts."""
        context = click.get_current_context()
        content: dict[str, Any] = reduce(merged, map(loader.read_toml, self.rulebook), {})
        values = context.params | {"products": self.codes, "rulebook": dotted_keys(content)}
        if any(key.startswith(f"hours.{REHEARSAL}.") for key in values["rulebook"]):
            _check_rehearsal_prefix()
        given = {
            name: values[name]
            for name in (*PrefixTerms.__struct_fields__, *SETTING_NAMES)
            if context.get_parameter_source(name) not in (None, ParameterSource.DEFAULT)
        }
        return GivenTerms(given, ", ".join(map(str, self.rulebook)))

    def agreed(self, published: TermsRevision | None, *, whole: bool = False) -> Rulebook:
        """The prefix's rulebook, or that of these settings if it has published none.

        Raises `Failure` if the two contradict each other. A command may be given only some of the prefix's
        products, or of its files. Given no products, it has those that run, or with `whole` all.
        """
        if published is None:
            return self.load()
        terms = published.terms
        rulebook, asked = terms.load_rulebook(), terms.changed(self.given().values).public()
        products = terms.products if set(self.codes) <= rulebook.products.keys() else self.codes
        asked = asked.changed({"rulebook": terms.rulebook | asked.rulebook, "products": products})
        if differences := terms.differences(asked):
            raise Failure(
                f"the given terms contradict the prefix's ({printable(name_some(differences))}). Leave them"
                " out of the flags, the variables and the settings file"
            )
        return rulebook.only(self.codes) if self.codes else rulebook.whole if whole else rulebook


class TermsSettings(RulebookSettings):
    """For a command that can be kept to some products."""

    products: str | None = Field(
        None,
        description="The rulebook's products to run, with commas between. Records of the others are skipped."
        " Unset: the prefix's, or all.",
    )


class DrawSecret(Settings):
    assignment_secret: SecretStr | None = Field(None, description="The workers' secret, if they had one.")


def _check_rehearsal_prefix() -> None:
    """A variable overrules a rehearsal's settings file, and its hours would expire real chains in minutes."""
    prefix = click.get_current_context().params.get("prefix")
    if prefix is not None and not prefix.startswith(f"{REHEARSAL}-"):
        raise Failure(
            f"a rehearsal's rulebook belongs only to topics that begin with {REHEARSAL}-, and the prefix is"
            f" {prefix!r}. Give the rehearsal's --config, leave out --prefix, and unset STRIKELINE_PREFIX"
        )


@contextmanager
def refusing_other_products(what: str, symbols: Symbols) -> Iterator[None]:
    """Ends the command if `what`, which the user typed, proves to be of a product that the rulebook lacks."""
    try:
        yield
    except OtherProduct:
        raise Failure(
            f"{what} is not in the rulebook, which has {', '.join(symbols.products)}. Check any --products,"
            " and where the prefix's terms are not read, give --rule-set and --rulebook"
        ) from None
