"""Simulated input files, and what `replay` makes of them."""

import asyncio
import json
import os
from datetime import date

from streams.kafka.layout import TopicLayout
from streams.kafka.settings import Connection
from streams.kafka.topics import ensure_topics
from streams.rulebook.loader import load_rulebook
from streams.tools.simulator import simulate
from tests.support.processes import SECRET, strikeline
from tests.support.verifier import replayed

# The March 2026 options expire on Friday the 20th.
TWO_DAYS_BEFORE_EXPIRY = date(2026, 2, 18)


def simulated(days=4, ticks_per_day=500, start=TWO_DAYS_BEFORE_EXPIRY, **options):
    return list(simulate(load_rulebook(), start=start, days=days, ticks_per_day=ticks_per_day, **options))


def write_records(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def replay(tmp_path, *arguments):
    strikeline("replay", *arguments, "--out", tmp_path / "replayed", env=os.environ | SECRET)
    return replayed(tmp_path / "replayed")


def create_topics(brokers, prefix):
    asyncio.run(ensure_topics(Connection(brokers=brokers, prefix=prefix), TopicLayout()))
