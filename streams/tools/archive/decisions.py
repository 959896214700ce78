"""Finds the decisions of an archived day that other terms, or this release, would have made differently."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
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
from streams.tools.archive.rederive import Messages, Rederivation, sent_on, setups_of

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
        sent, derived = sent_on(day), Rederivation(day, secret, changes)
        whole = {t: day.outputs(t) for t in _DECISION_TOPICS if sum(1 for _ in day.outputs(t)) >= sent[t]}
        if partial := [topic for topic in _DECISION_TOPICS if topic not in whole]:
            say(f"Left out of {day.index.trade_date}, as not archived in full: {', '.join(partial)}.")
        for entry, messages, difference in derived.transactions():
            published = {topic: list(islice(each, entry.sent.get(topic, 0))) for topic, each in whole.items()}
            if not difference:
                continue
            transactions += 1
            were = _decisions(published, derived, describe)
            would_be = _decisions({topic: messages.get(topic, []) for topic in whole}, derived, describe)
            for sign, decisions in (("-", were - would_be), ("+", would_be - were)):
                signs[sign] += decisions.total()
                for words in decisions.elements():
                    say(f"{sign} {words}")
    if signs.total():
        say(f"{counted(signs['-'], 'decision')} would not have been made (-), and {signs['+']:,} would (+).")
    elif transactions:
        say(f"No decision would have differed, but messages of {counted(transactions, 'transaction')} would.")
    else:
        say("Every message would have had the published bytes.")
    return transactions > 0


def _decisions(messages: Messages, derived: Rederivation, describe: Describe) -> Counter[str]:
    decoded = ((topic, orjson.loads(value)) for topic in messages for _, value in messages[topic] if value)
    decisions = ((topic, each) for topic, each in decoded if topic != EXPOSURES or each["breaches"])
    return Counter(describe(derived.processor.rulebook, *each) for each in decisions)
