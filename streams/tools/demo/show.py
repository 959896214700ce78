"""The demo from its first line to its last: the start, the story and the wrap-up."""

import asyncio
import shlex
import shutil
import signal
import sys
import time
from bisect import bisect
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, nullcontext
from itertools import groupby
from operator import itemgetter
from typing import Final

import orjson

from streams.console.follow import follow
from streams.console.server import ConsoleServer
from streams.console.settings import ConsoleSettings
from streams.console.view import Message, View
from streams.engine.processor import Processor
from streams.engine.settings import EngineSettings
from streams.kafka.layout import TopicLayout
from streams.model.errors import Failure
from streams.model.times import MINUTE, parse_time
from streams.rulebook.loader import load_rulebook
from streams.tools.broker import HOST, KAFKA_VERSION, needs_download
from streams.tools.broker.broker import BrokerFailed
from streams.tools.broker.jars import BrokerUnavailable
from streams.tools.demo.narrator import Narrator
from streams.tools.demo.screen import Screen
from streams.tools.demo.services import Exchange, Services
from streams.tools.demo.story import OPTION_CHAIN, PRODUCT, SETTINGS, Story
from streams.tools.simulator.live import LiveFeed
from streams.tools.simulator.timing import Wire, timed

_SIGNALS: Final = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_FRAME_S: Final = 0.1
# After a stall the show goes on from where it was, and does not leap to where it would have been.
_LONGEST_FRAME_S: Final = 0.5
_SPEED_AFTERWARDS: Final = 60


class Demo:
    def __init__(self, speed: float) -> None:
        self._speed, self._rulebook = speed, load_rulebook()
        self._story = Story(self._rulebook)
        self._view, self._screen = View(), Screen()
        self._narrator = Narrator(self._view)
        self._say = self._screen.say
        self._signal: int = signal.SIGINT

    def run(self, *, in_process: bool, stay: bool) -> int:
        """Returns the exit status, or raises `Failure`. Either way, all that it started is gone."""
        told = False
        with ExitStack() as stack:
            for number in _SIGNALS:
                handler = signal.default_int_handler if number == signal.SIGINT else self._as_ctrl_c
                stack.callback(signal.signal, number, signal.signal(number, handler))
            try:
                self._say("Strikeline: two days of CBOT wheat options, through their expiry", "bold")
                self._say("The market is simulated. Times are Chicago's; prices in cents and eighths.")
                services = self._start(stack, in_process)
                server = ConsoleServer((HOST, 0), self._view, lambda: self._rulebook, ConsoleSettings())
                self._say(f"Watch it in a browser too: {stack.enter_context(server).url}/", "cyan")
                asyncio.run(self._tell(services))
                if services is not None:
                    self._say("Archiving those days, and deriving them again from the files alone ...", "dim")
                    self._say(f"{services.verify()}\n", "bold")
                told = True
                self._wrap_up(services, stay)
            except KeyboardInterrupt:  # which is how --stay is meant to end
                return 0 if told else 128 + self._signal
            finally:
                # So that cleaning up is not cut short.
                for number in _SIGNALS:
                    signal.signal(number, signal.SIG_IGN)
        return 0

    def _as_ctrl_c(self, number: int, _: object) -> None:
        """`asyncio.run` makes Ctrl-C an orderly cancellation, so the other signals go the same way."""
        self._signal = number
        signal.raise_signal(signal.SIGINT)

    def _start(self, stack: ExitStack, in_process: bool) -> Services | None:
        if in_process:
            self._say("Running in process, with no broker. All below is the engine's output.", "dim")
            return None
        first = f", after downloading Apache Kafka {KAFKA_VERSION} once" if needs_download() else ""
        self._say(f"Starting a local Kafka and a worker{first} ...", "dim")
        try:
            services = Services(stack)
        except (BrokerUnavailable, BrokerFailed) as error:
            self._say(f"Running in process, because {error}", "yellow")
            return None
        self._say(f"Kafka is on {services.connection.brokers}. All below is read from its topics.", "dim")
        return services

    async def _tell(self, services: Services | None) -> None:
        """Plays the story on Kafka, or else through the engine alone."""
        processor = Processor(self._rulebook, EngineSettings.model_validate(SETTINGS))

        async def in_process(records: Sequence[Wire]) -> list[bytes]:
            for record in records:
                processor.feed(orjson.dumps(record), {"file": "demo", "line": 0})
            return [value for messages in processor.outbox.take().values() for _, value in messages if value]

        async with services.connected() if services else nullcontext(in_process) as exchange:
            with self._screen.live:
                sent = await self._play(exchange)
        if (phase := self._view.latest["status"][OPTION_CHAIN]["phase"]) != "expired":
            raise Failure(f"the story's ending never arrived: {OPTION_CHAIN} is in {phase}")
        self._say(f"\n{sent:,} records in, {self._narrator.totals()}\n", "bold")

    async def _play(self, exchange: Exchange) -> int:
        """Returns the count of the records that it sent."""
        script, sent = list(self._story.records()), 0
        held: list[tuple[int, Message]] = []
        async for until in self._minutes():
            records = [record for _, _, record in script[sent : bisect(script, (until,))]]
            sent += len(records)
            output = map(orjson.loads, await exchange([*records, timed("clock", until, product=PRODUCT)[2]]))
            # Topics arrive in no common order, and `until` itself may have more to come. Told one whole
            # instant at a time, the story is the same at any speed, and with or without Kafka.
            held += ((parse_time(each["ts"]) if each["ts"] else until - 1, each) for each in output)
            whole = sorted((each for each in held if each[0] < until), key=itemgetter(0))
            held = [each for each in held if each[0] >= until]
            for ts, group in groupby(whole, key=itemgetter(0)):
                for line in self._narrator.tell(ts, map(itemgetter(1), group)):
                    self._screen.show(ts, line)
            self._screen.refresh(self._view, until)
        return sent

    async def _minutes(self) -> AsyncIterator[int]:
        """The market's time at the show's pace, whenever that is another minute."""
        seconds, began = 0.0, time.monotonic()
        yield (now := self._story.time_at(seconds))
        while seconds < self._story.length_s:
            await asyncio.sleep(began + _FRAME_S - time.monotonic())
            before, began = began, time.monotonic()
            seconds += min(began - before, _LONGEST_FRAME_S) * self._speed
            if (minute := self._story.time_at(seconds) // MINUTE * MINUTE) > now:
                yield (now := minute)

    def _wrap_up(self, services: Services | None, stay: bool) -> None:
        # After `make demo`, the command is in a folder that is not on the PATH.
        program = "strikeline" if shutil.which("strikeline") else f"{shlex.quote(sys.executable)} -m streams"
        if services is None or not stay:
            if stay:
                self._say("With no broker, --stay has nothing to keep up.")
            self._say("Next, replay a market of your own:")
            self._say(f"  {program} simulate --out market.jsonl", "cyan")
            self._say(f"  {program} replay market.jsonl --out results", "cyan")
            return
        self._say("The simulated market goes on until Ctrl-C, for all products, at a minute a second.")
        self._say("Watch it in the console, or from another terminal:")
        for topic in ("strikes", "verdicts", "exercises"):
            self._say(f"  {program} tail {topic} --brokers {services.connection.brokers}", "cyan")
        self._say(f"  curl http://{services.http}/metrics", "cyan")

        async def go_on() -> None:
            feed = LiveFeed(self._story.afterwards(), self._rulebook, services.connection, TopicLayout())
            market = feed.play_market(_SPEED_AFTERWARDS, {})
            await asyncio.gather(market, follow(self._view, services.connection))

        asyncio.run(services.watched(go_on(), within_s=None))
