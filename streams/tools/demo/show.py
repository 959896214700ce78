"""The demo from its first line to its last: the start, the story and the wrap-up."""

import shlex
import shutil
import sys
from contextlib import ExitStack, closing
from pathlib import Path

from rich.console import Console

from streams.console.server import ConsoleServer
from streams.console.view import View
from streams.model import topics
from streams.model.text import counted
from streams.rulebook.loader import load_rulebook
from streams.tools.broker import KAFKA_VERSION, BrokerFailed, BrokerUnavailable, needs_download
from streams.tools.broker.ports import HOST
from streams.tools.demo.board import Board
from streams.tools.demo.interrupts import Interrupted, Interrupts
from streams.tools.demo.pipeline import InProcess
from streams.tools.demo.player import Player
from streams.tools.demo.screen import PlainScreen, Screen
from streams.tools.demo.services import Services, running_services
from streams.tools.demo.story import Story
from streams.tools.demo.terminal import TerminalScreen


def run_demo(*, speed: float, in_process: bool, stay: bool) -> int:
    """Returns the exit status, or raises `DemoFailed`. Either way, all that it started is gone."""
    screen = _screen()
    told = False
    with Interrupts() as interrupts:
        try:
            with ExitStack() as stack:
                try:
                    screen.say("Strikeline: two days of CBOT wheat options, through their expiry", "bold")
                    screen.say("The market is simulated. Times are Chicago's; prices in cents and eighths.")
                    services = _start(screen, stack, in_process)
                    view = View()
                    console = stack.enter_context(ConsoleServer((HOST, 0), view, load_rulebook()))
                    screen.say(f"Watch it in a browser too: {console.url}/", "cyan")
                    _tell(screen, interrupts, services, speed, view)
                    told = True
                    _wrap_up(screen, interrupts, services, stay, view)
                finally:
                    interrupts.mute()
        except Interrupted:
            # Ctrl-C is how --stay is meant to end.
            return 0 if told else 128 + (interrupts.received or 0)
    return 0


def _screen() -> Screen:
    console = Console(highlight=False)
    drawable = sys.stdout.isatty() and not console.is_dumb_terminal and console.encoding.startswith("utf")
    return TerminalScreen(console) if drawable else PlainScreen()


def _start(screen: Screen, stack: ExitStack, in_process: bool) -> Services | None:
    if in_process:
        screen.say("Running in process, with no broker. All below is the engine's output.", "dim")
        return None
    if needs_download():
        screen.say(f"Downloading Apache Kafka {KAFKA_VERSION}, once only ...", "dim")
    else:
        screen.say("Starting a local Kafka and a worker ...", "dim")
    try:
        services = stack.enter_context(running_services())
    except (BrokerUnavailable, BrokerFailed) as error:
        screen.say(f"Running in process, because {error}", "yellow")
        return None
    where = f"Apache Kafka {KAFKA_VERSION} is on {services.connection.brokers}"
    screen.say(f"{where}. All below is read from its topics.", "dim")
    return services


def _tell(
    screen: Screen, interrupts: Interrupts, services: Services | None, speed: float, view: View
) -> None:
    rulebook, board = load_rulebook(), Board()
    player = Player(Story(rulebook), board, screen, speed, view)

    async def play() -> None:
        if services is None:
            await player.play(InProcess(rulebook))
            return
        from streams.tools.demo.on_kafka import on_kafka

        async with on_kafka(services) as pipeline:
            await player.play(pipeline)

    with closing(screen):
        interrupts.run(play())
    counts = board.counts
    screen.say()
    screen.say(
        f"{counted(player.records_sent, 'record')} in, {counted(counts.total(), 'message')} out,"
        f" {counted(counts[topics.DEAD_LETTERS], 'dead letter')}.",
        "bold",
    )
    screen.say(
        f"{counted(counts[topics.SPREADS], 'price')}, {counted(counts[topics.BANDS], 'band')},"
        f" {counted(board.verdicts[True], 'order')} accepted and {board.verdicts[False]} refused,"
        f" {counted(len(board.expiring()), 'chain')} expired."
    )
    lots = board.lots
    screen.say(
        f"{counted(lots['exercise'], 'lot')} exercised,"
        f" {lots['assignment']} assigned and {lots['lapse']} lapsed."
    )


def _wrap_up(
    screen: Screen, interrupts: Interrupts, services: Services | None, stay: bool, view: View
) -> None:
    screen.say()
    if services is None or not stay:
        if stay:
            screen.say("With no broker, --stay has nothing to keep up.")
        screen.say("Next, replay a market of your own:")
        screen.say(f"  {_program()} simulate --out market.jsonl", "cyan")
        screen.say(f"  {_program()} replay market.jsonl --out results", "cyan")
        return
    from streams.tools.demo.afterwards import go_on

    screen.say("The simulated market goes on until Ctrl-C, for all products, at a minute a second.")
    screen.say("Watch it in the console, or from another terminal:")
    for topic in (topics.STRIKES, topics.VERDICTS, topics.EXERCISES):
        screen.say(f"  {_program()} tail {topic} --brokers {services.connection.brokers}", "cyan")
    screen.say(f"  curl http://{services.http}/metrics", "cyan")
    interrupts.run(go_on(services, view))


def _program() -> str:
    """As it was run, since after `make demo` the command is in a folder that is not on the PATH."""
    path = Path(sys.argv[0])
    if path.stem != "strikeline":
        return "python -m streams"
    if shutil.which("strikeline") == str(path):
        return "strikeline"
    inside = path.is_absolute() and path.parent.parent.is_relative_to(Path.cwd())
    return shlex.quote(str(path.relative_to(Path.cwd())) if inside else sys.argv[0])
