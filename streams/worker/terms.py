"""Settles a prefix's terms as a worker starts, and keeps the worker on the latest.

Every worker runs on the terms that were recorded last, whatever it was given. It reads them each time that
it takes a partition, after fencing the last owner, so a product only ever moves on to later terms. What a
worker is given counts once, at its start, as a request to change them.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace
from pydantic import SecretStr

from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.engine.snapshot import SnapshotError, check_rule_set
from streams.kafka.prefix_terms import RELEASE, GivenTerms, PrefixTerms, TermsRevision
from streams.kafka.problems import KafkaProblem
from streams.kafka.settings import Connection
from streams.kafka.terms_topics import publish_revision, read_revisions, record_terms
from streams.model.times import format_time
from streams.ops.metrics import Reading
from streams.rulebook.book import Rulebook
from streams.worker.restore.state import peek_at_state
from streams.worker.settings import WorkerSettings

log = logging.getLogger(__name__)


class RunningTerms(NamedTuple):
    """A revision, with what the engines need of it."""

    revision: TermsRevision
    rulebook: Rulebook
    options: EngineSettings
    unapplied: list[str]  # how the terms that this worker was given differ from it


@dataclass
class TermsKeeper:
    """Call `settle` first. Its methods raise `KafkaProblem`, `SnapshotError` or `ConfigError` to refuse."""

    _connection: Connection
    _settings: WorkerSettings
    _given: GivenTerms
    _secret: SecretStr | None
    _running: RunningTerms | None = None

    async def settle(self, partitions: int, rule_set: str | None) -> None:
        """Records the given terms if they are the prefix's first or a change, and takes up those in force.

        `rule_set` is that of the stored state, if there is any.
        """
        while True:
            revisions = await read_revisions(self._connection)
            latest = revisions[-1] if revisions else None
            stored, number = (latest.terms, latest.number + 1) if latest else (self._first_terms(rule_set), 1)
            wanted = self._wanted(stored)
            if latest and (wanted == stored or self._is_outdated(revisions)):
                await publish_revision(self._connection, latest)  # its recorder may have died
                break
            if latest:
                self._check_reversible(latest, wanted)
            kept = await self._try_on_state(wanted, partitions)
            if await record_terms(self._connection, number, wanted):
                differences = "; ".join(stored.differences(wanted)) or "the defaults"
                log.info("recorded revision %d of the terms: %s", number, differences)
                for chain, keys in sorted(kept.items()):
                    log.warning("%s is open, and keeps its own %s (Rule 01.J)", chain, ", ".join(keys))
                break
        await self.follow()
        await self.report_disagreement()

    @property
    def running(self) -> RunningTerms:
        """As last read."""
        assert self._running is not None
        return self._running

    async def follow(self) -> RunningTerms:
        """The latest terms, which another worker may have recorded."""
        if not (revisions := await read_revisions(self._connection)):
            raise KafkaProblem("the prefix's terms are gone. Start one worker with all of them given")
        running, revision, terms = self._running, revisions[-1], revisions[-1].terms
        if running and running.revision.number >= revision.number:
            return running
        if terms.secret != terms.digest(self._secret):
            raise KafkaProblem(
                f"revision {revision.number} of the terms has another secret than this worker. Start it"
                " again with that one"
            )
        if running and running.revision.terms.clock != terms.clock:
            raise KafkaProblem(f"the prefix has changed to the {terms.clock} clock. Start this worker again")
        rulebook, unapplied = terms.load_rulebook(), terms.differences(terms.changed(self._given.values))
        self._running = RunningTerms(revision, rulebook, terms.engine_settings(self._secret), unapplied)
        _log_terms(self._running)
        return self._running

    async def report_disagreement(self) -> None:
        """For `status` and the console, which take it to have ended when it is not repeated."""
        if unapplied := tuple(self.running.unapplied):
            said = replace(self.running.revision, unapplied=unapplied, unapplied_at_s=time.time())
            await publish_revision(self._connection, said)

    def readings(self) -> list[Reading]:
        if (running := self._running) is None:
            return []
        return [
            ("terms_revision", (RELEASE, running.revision.fingerprint), running.revision.number),
            ("terms_disagree", (), bool(running.unapplied)),
            *(("product_configured", (code,), 1) for code in running.rulebook.products),
        ]

    def _wanted(self, stored: PrefixTerms) -> PrefixTerms:
        secret = {} if self._secret is None else {"secret": stored.digest(self._secret)}
        wanted = stored.changed(self._given.values | secret)
        check_rule_set({"rule_set": stored.rule_set}, wanted.rule_set)
        if wanted.secret and self._secret is None:
            raise KafkaProblem(
                "this prefix draws assignments with a secret, which Kafka does not hold. Give it in"
                " STRIKELINE_ASSIGNMENT_SECRET or --assignment-secret-file"
            )
        return wanted

    def _first_terms(self, rule_set: str | None) -> PrefixTerms:
        """The defaults, under the rule set of any state that an earlier release stored."""
        rule_set = rule_set or self._given.values.get("rule_set")
        if rule_set is None and self._settings.clock == "wall":
            raise KafkaProblem(
                "a new prefix keeps its rule set for good, so choose one. --rule-set exchange lists and"
                " expires what CBOT does, and is for a desk.\n--rule-set chapters follows the five chapters"
                " as written, with no outright corn options and an 18:00 exercise deadline"
            )
        return PrefixTerms(salt=secrets.token_hex(16)).changed({"rule_set": rule_set} if rule_set else {})

    def _is_outdated(self, revisions: list[TermsRevision]) -> bool:
        """Terms that the prefix has had before are taken for those of a worker that has missed a change."""
        insists = self._settings.replace_terms == revisions[-1].number
        return not insists and any(self._wanted(each.terms) == each.terms for each in revisions)

    def _check_reversible(self, stored: TermsRevision, wanted: PrefixTerms) -> None:
        lasting = []
        if (stored.terms.clock, wanted.clock) == ("event", "wall"):
            lasting.append("the wall clock would run every product on to today, and expire its chains")
        if wanted.secret != stored.terms.secret:
            lasting.append("the secret is not the prefix's, and would draw other assignments")
        if lasting and self._settings.replace_terms != stored.number:
            raise KafkaProblem(
                f"{', and '.join(lasting)}. That cannot be undone, so nothing has been changed. If you mean"
                f" it, add --replace-terms {stored.number}"
            )

    async def _try_on_state(self, terms: PrefixTerms, partitions: int) -> dict[str, list[str]]:
        """Applies the terms to a copy of each partition's state. Returns the chains that keep old terms."""
        rulebook, options = terms.load_rulebook(self._given.files), terms.engine_settings(self._secret)
        kept: dict[str, list[str]] = {}
        for partition in range(partitions):
            async with asyncio.timeout(5 * self._settings.commit_timeout_s):
                parts = await peek_at_state(self._connection, partition, partitions)
            kept |= Processor(rulebook, options).restore(parts)
            check_left_out(parts, rulebook, options)
        return kept


def _log_terms(running: RunningTerms) -> None:
    revision, rulebook, number = running.revision, running.rulebook, running.revision.number
    log.info("running on revision %d of the terms, with the fingerprint %s", number, revision.fingerprint)
    log.info("following the rule set %s, on the %s clock", rulebook.rule_set, revision.terms.clock)
    log.info("running the products %s", ", ".join(rulebook.products))
    if rulebook.left_out:
        left_out = ", ".join(rulebook.left_out)
        log.warning("the setting `products` leaves out %s: their records are skipped for good", left_out)
    if not revision.terms.secret and revision.terms.clock == "event":
        log.warning("STRIKELINE_ASSIGNMENT_SECRET is not set, so anyone can predict the assignment draw")
    if running.unapplied:
        log.warning(
            "this worker was given terms that have since been replaced, and does not apply them (%s). Mend"
            " its settings, or to go back to them start it with --replace-terms %d",
            "; ".join(running.unapplied),
            number,
        )


def check_left_out(parts: Mapping[str, bytes], rulebook: Rulebook, options: EngineSettings) -> None:
    """Log each product with stored state that `--products` leaves out.

    Raises `SnapshotError` if options are held in one. Their notices would be skipped, and once the product
    ran again they would be exercised without them.
    """
    for code in rulebook.left_out:
        if not (own := {key: value for key, value in parts.items() if key.partition("/")[0] == code}):
            continue
        trial = Processor(rulebook.whole, options, [code])
        trial.restore(own)
        engine = trial.engines[code]
        if held := engine.clearing.accounts.by_chain:
            raise SnapshotError(
                f"the setting `products` leaves out {code}, but accounts hold its options in"
                f" {', '.join(sorted(chain.name for chain in held))}, and their exercise notices would be"
                f" skipped. Add {code} to --products. It can be left out once those positions have expired,"
                " or have been published as 0 lots."
            )
        as_at = format_time(engine.context.now)
        kept = f"{code} is left out, and its stored state is kept as it was at {as_at}"
        log.warning("%s. If it runs again, it goes on from there without the records that were skipped", kept)
