"""The terms that a command was given, and the rulebook that follows from those and the prefix's."""

import functools
from collections.abc import Callable
from typing import Any

import click
from aiokafka.errors import KafkaError
from click.core import ParameterSource

from streams.cli.kafka_calls import run_kafka
from streams.cli.settings import (
    Decorator,
    check_rehearsal_prefix,
    chosen_rule_set,
    product_codes,
    products_option,
    with_rulebook_files,
)
from streams.kafka.clients import KafkaProblem
from streams.kafka.prefix_terms import SETTING_NAMES, GivenTerms, PrefixTerms, dotted_keys
from streams.kafka.settings import Connection
from streams.kafka.terms_topics import PublishedTerms, UnreadableTerms, read_published
from streams.model.errors import Failure, printable
from streams.ops.conditions import name_some
from streams.rulebook.book import Rulebook, merged
from streams.rulebook.loader import REHEARSAL, read_toml


def given_terms() -> GivenTerms:
    """Those that the running command has from a flag, a variable or its settings file. No default counts."""
    context = click.get_current_context()
    values: dict[str, Any] = context.params | {"rule_set": chosen_rule_set()}
    given = {
        name: values[name]
        for name in (*PrefixTerms.__struct_fields__, *SETTING_NAMES)
        if context.get_parameter_source(name) not in (None, ParameterSource.DEFAULT)
    }
    if "products" in given:
        given["products"] = product_codes(given["products"])
    if "rulebook" in given:
        content: dict[str, Any] = functools.reduce(merged, map(read_toml, values["rulebook"]), {})
        given["rulebook"] = dotted_keys(content)
        if any(key.startswith(f"hours.{REHEARSAL}.") for key in given["rulebook"]):
            check_rehearsal_prefix()
    return GivenTerms(given, ", ".join(map(str, values["rulebook"])))


def with_given_terms(*, products: bool = True) -> Decorator:
    """Adds the rulebook's flags, and `--products` if asked. The command gets `given`."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def wrapper(*, rulebook_files: object, products: object = None, **values: Any) -> Any:
            return command(given=given_terms(), **values)

        return with_rulebook_files(products_option(wrapper) if products else wrapper)

    return decorate


def ask_prefix(connection: Connection) -> PublishedTerms | None:
    """The prefix's terms, if it can be asked. What keeps Kafka from answering, the command will meet next."""

    async def ask() -> PublishedTerms | None:
        try:
            return await read_published(connection)
        except UnreadableTerms:
            raise
        except (KafkaProblem, KafkaError):
            return None

    return run_kafka(ask())


def prefix_rulebook(given: GivenTerms, published: PublishedTerms | None, *, whole: bool = False) -> Rulebook:
    """The prefix's rulebook, or that of the given terms if it has published none.

    Raises `Failure` if the two contradict each other. A command may be given only some of the prefix's
    products, or of its files. Given no products, it has those that run, or with `whole` all.
    """
    if published is None:
        return PrefixTerms().changed(given.values).load_rulebook(given.files)
    terms, chosen = published.revision.terms, given.values.get("products", ())
    rulebook, asked = terms.load_rulebook(), terms.changed(given.values).public()
    products = terms.products if set(chosen) <= rulebook.products.keys() else chosen
    asked = asked.changed({"rulebook": terms.rulebook | asked.rulebook, "products": products})
    if differences := terms.differences(asked):
        raise Failure(
            f"the given terms contradict the prefix's ({printable(name_some(differences))}). Leave them out"
            " of the flags, the variables and the settings file"
        )
    return rulebook.only(chosen) if chosen else rulebook.whole if whole else rulebook
