"""The demo on its own real Kafka, and all the ways that it can end."""

import json
import os
import re
import signal
import subprocess
import urllib.request

import psutil
import pytest

from tests.support.files import strikeline
from tests.support.processes import STRIKELINE, wait_for

pytestmark = pytest.mark.usefixtures("kafka_installed")

# A case that need not wait for the worker's first messages takes half the time.
SERVICES_STARTED, MID_STORY = "All below is read from its topics", "LISTED"


class Demo:
    def __init__(self, folder, arguments):
        self.folder = folder
        # A setting meant for the user's own worker, under which the demo would never hear from its own.
        environment = os.environ | {"TMPDIR": str(folder), "STRIKELINE_PREFIX": "elsewhere."}
        self.process = subprocess.Popen(
            [*STRIKELINE, "demo", *arguments],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=environment,
        )
        self.output = ""
        self.children = set()

    def read_until(self, text):
        for line in self.process.stdout:
            self.output += line
            if text in line:
                return line
        pytest.fail(f"the demo ended before {text!r}:\n{self.output}{self.process.stderr.read()}")

    def note_children(self):
        self.children.update(psutil.Process(self.process.pid).children(recursive=True))

    def child(self, word):
        """Not the shell that watches it, which has the same words in its command line."""
        return next(child for child in psutil.Process(self.process.pid).children() if word in child.cmdline())

    def finish(self):
        if not self.process.stdout.closed:
            self.output += self.process.stdout.read()
        return self.process.stderr.read(), self.process.wait()

    def survivors(self):
        return [child for child in self.children if is_alive(child)]

    def leftovers(self):
        return [*self.survivors(), *self.folder.iterdir()]


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def start(tmp_path):
    started = []

    def start(*arguments, until=MID_STORY):
        demo = Demo(tmp_path, arguments)
        started.append(demo)
        demo.read_until(until)
        demo.note_children()
        assert "Running in process" not in demo.output
        return demo

    yield start
    for demo in started:
        with demo.process:
            demo.process.kill()


def story_of(output):
    """To the end of the wrap-up's counts."""
    return output[output.index("== Trade date") : output.rindex(" lapsed.")]


def test_kafka_tells_the_engines_story_and_stays_for_the_command_that_it_prints(start):
    demo = start("--speed", "40", "--stay")
    assert demo.child("kafka.Kafka") != demo.child("worker")
    alone = subprocess.check_output([*STRIKELINE, "demo", "--in-process", "--speed", "1000"], text=True)
    arguments = re.search(r"tail verdicts .*", demo.read_until("tail verdicts"))[0].split()
    assert story_of(demo.output) == story_of(alone)
    assert re.search(r"Verified [\d,]+ messages", demo.output)
    assert "demo-1" in strikeline(*arguments, "--exit").stdout
    console = re.search(r"browser too: (\S+)", demo.output)[1]

    def health():
        with urllib.request.urlopen(f"{console}api/state", timeout=30) as response:
            return {each["product"]: each["health"] for each in json.load(response)["products"]}

    # Sunday evening in Chicago, when the grains have opened and Paris has not.
    going_on = {"ZW": "flowing", "ZC": "flowing", "ZM": "flowing", "WEU": "closed"}
    wait_for(lambda: health() == going_on, health, every=0.5)
    demo.process.send_signal(signal.SIGINT)
    assert demo.finish() == ("", 0)
    assert demo.leftovers() == []


def test_a_signal_in_mid_story_leaves_nothing(start):
    demo = start()
    demo.process.terminate()
    assert demo.finish() == ("", 128 + signal.SIGTERM)
    assert demo.leftovers() == []


@pytest.mark.chaos
def test_a_closed_pipe_leaves_nothing(start):
    demo = start(until="Starting a local Kafka")
    # Its next line comes when it has started both services.
    demo.process.stdout.close()

    def has_ended():
        demo.note_children()
        return demo.process.poll() is not None

    wait_for(has_ended, "the demo to end")
    assert demo.finish()[0] == ""
    assert demo.children
    assert demo.leftovers() == []


@pytest.mark.chaos
def test_its_processes_die_with_a_demo_that_is_killed(start):
    demo = start(until=SERVICES_STARTED)
    assert demo.child("kafka.Kafka") != demo.child("worker")
    demo.process.kill()
    demo.finish()
    wait_for(lambda: not demo.survivors(), lambda: f"{demo.survivors()} to end", timeout=30)


@pytest.mark.parametrize(
    ("word", "name", "when"),
    [
        ("worker", "the worker", SERVICES_STARTED),
        pytest.param("kafka.Kafka", "Kafka", MID_STORY, marks=pytest.mark.chaos),
    ],
)
def test_a_service_that_dies_is_named(start, word, name, when):
    demo = start(until=when)
    demo.child(word).kill()
    errors, status = demo.finish()
    assert errors.startswith(f"Error: {name} was killed by signal 9")
    assert status == 2
    assert demo.leftovers() == []
