"""Finds the decisions of an archived day that other terms, or this release, would have made differently."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, Final

import orjson
from pydantic import SecretStr

from streams.kafka.prefix_terms import RELEASE, GivenTerms
from streams.model.text import counted
from streams.model.topics import BREAKS, DEAD_LETTERS, EXERCISES, EXPOSURES, STRIKES, VERDICTS
from streams.rulebook.book import Rulebook
from streams.rulebook.loader import ConfigError
from streams.tools.archive.files import Day
from streams.tools.archive.rederive import Messages, Rederivation, entries_of, setups_of

_DECISION_TOPICS: Final = (STRIKES, VERDICTS, EXERCISES, EXPOSURES, BREAKS, DEAD_LETTERS)

# Puts a topic's message in words. Two messages with the same words are the same decision.
Describe = Callable[[Rulebook, str, dict[str, Any]], str]


def changes_of_terms(days: Sequence[Day], given: GivenTerms) -> list[str]:
    """How the given terms differ from any that those days ran under, in words. Raises `ConfigError`."""
    ran = {setup.terms.fingerprint: setup.terms for day in days if given.values for setup in setups_of(day)}
    lines: list[str] = []
    for terms in ran.values():
        tried = terms.changed(given.values)
        if tried.rule_set != terms.rule_set:
            raise ConfigError(
                f"the archive's state was made under the rule set {terms.rule_set}, and cannot be taken to"
                f" another. To try {tried.rule_set}, give the same input to `strikeline replay`"
            )
        tried.load_rulebook(given.files)  # so that a fault is blamed on its file
        lines += [line for line in terms.differences(tried) if line not in lines]
    return lines


def other_releases(days: Sequence[Day]) -> list[str]:
    """Those that ran on these days, but for this one."""
    return sorted({setup.release for day in days for setup in setups_of(day)} - {RELEASE})


def tell_differences(
    days: Sequence[Day],
    secret: SecretStr | None,
    changes: Mapping[str, Any],
    describe: Describe,
    say: Callable[[str], None],
) -> bool:
    """Tries each day from its own checkpoint. Returns whether any message would have had other bytes.

    Raises all that `Rederivation` does.
    """
    transactions, signs = 0, Counter[str]()
    for day in sorted(days, key=lambda day: str(day.index.trade_date)):
        day.check()
        topics = _whole_topics(day)
        if partial := [topic for topic in _DECISION_TOPICS if topic not in topics]:
            say(f"Left out of {day.index.trade_date}, as not archived in full: {', '.join(partial)}.")
        for were, would_be in _differing(day, Rederivation(day, secret, changes), topics, describe):
            transactions += 1
            for sign, decisions in (("-", were - would_be), ("+", would_be - were)):
                signs[sign] += decisions.total()
                for words in decisions.elements():
                    say(f"{sign} {words}")
    if signs.total():
        say(f"{counted(signs['-'], 'decision')} would not have been made (-), and {signs['+']:,} would (+).")
    elif transactions:
        say(
            f"No decision would have differed, but other messages of {counted(transactions, 'transaction')}"
            " would."
        )
    else:
        say("Every message would have had the published bytes.")
    return transactions > 0


def _whole_topics(day: Day) -> list[str]:
    """The topics of decisions from which Kafka had removed none of the day's before they were archived."""
    sent: Counter[str] = Counter()
    for entry in entries_of(day):
        sent.update(entry.sent)
    return [topic for topic in _DECISION_TOPICS if sum(1 for _ in day.outputs(topic)) >= sent[topic]]


def _differing(
    day: Day, derived: Rederivation, topics: Iterable[str], describe: Describe
) -> Iterator[tuple[Counter[str], Counter[str]]]:
    """The published decisions and the derived ones, of each transaction in which any message differs."""
    archived = {topic: day.outputs(topic) for topic in topics}

    def decisions(messages: Messages) -> Counter[str]:
        decoded = ((t, orjson.loads(value)) for t in archived for _, value in messages.get(t, ()) if value)
        return Counter(
            describe(derived.processor.rulebook, topic, message)
            for topic, message in decoded
            if topic != EXPOSURES or message["breaches"]
        )

    for entry, messages, difference in derived.transactions():
        published = {topic: list(islice(each, entry.sent.get(topic, 0))) for topic, each in archived.items()}
        if difference:
            yield decisions(published), decisions(messages)
