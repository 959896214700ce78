"""The demo on its own real Kafka, and all the ways that it can end."""

import os
import re
import signal
import subprocess
import sys
import time

import psutil
import pytest

pytestmark = pytest.mark.usefixtures("kafka_installed")

STRIKELINE = [sys.executable, "-m", "streams"]


class Demo:
    """A running demo that has begun its story, and so has started both of its services."""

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
        self.children = []

    def read_until(self, text):
        for line in self.process.stdout:
            self.output += line
            if text in line:
                return line
        pytest.fail(f"the demo ended before {text!r}:\n{self.output}{self.process.stderr.read()}")

    def child(self, word):
        return next(child for child in self.children if word in child.cmdline())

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

    def start(*arguments, until="LISTED"):
        demo = Demo(tmp_path, arguments)
        started.append(demo)
        demo.read_until(until)
        demo.children = psutil.Process(demo.process.pid).children(recursive=True)
        assert demo.children, demo.output
        return demo

    yield start
    for demo in started:
        with demo.process:
            demo.process.kill()


def story_of(output):
    """To the end of the wrap-up's counts."""
    return output[output.index("== Trade date") : output.rindex(" expired.")]


def test_kafka_tells_the_same_story_as_the_engine_alone_and_leaves_nothing(start):
    demo = start("--speed", "10")
    assert demo.child("kafka.Kafka") != demo.child("worker")
    assert demo.finish() == ("", 0)
    assert demo.leftovers() == []
    alone = subprocess.check_output([*STRIKELINE, "demo", "--in-process", "--speed", "1000"], text=True)
    assert story_of(demo.output) == story_of(alone)


def test_stay_keeps_the_topics_up_for_the_command_that_it_prints(start):
    demo = start("--speed", "1000", "--stay")
    arguments = re.search(r"tail verdicts .*", demo.read_until("tail verdicts"))[0].split()
    with subprocess.Popen([*STRIKELINE, *arguments], stdout=subprocess.PIPE, text=True) as tail:
        try:
            assert "demo-1" in tail.stdout.readline()
        finally:
            tail.kill()
    demo.process.send_signal(signal.SIGINT)
    assert demo.finish() == ("", 0)
    assert demo.leftovers() == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)
def test_a_signal_in_mid_story_leaves_nothing(start, number):
    demo = start()
    demo.process.send_signal(number)
    assert demo.finish() == ("", 128 + number)
    assert demo.leftovers() == []


def test_a_closed_pipe_leaves_nothing(start):
    demo = start()
    demo.process.stdout.close()
    assert demo.finish()[0] == ""
    assert demo.leftovers() == []


def test_its_processes_die_with_a_demo_that_is_killed(start):
    demo = start()
    demo.process.kill()
    demo.finish()
    for _ in range(600):
        if not demo.survivors():
            break
        time.sleep(0.05)
    assert demo.survivors() == []


@pytest.mark.parametrize(("word", "name"), [("worker", "the worker"), ("kafka.Kafka", "Kafka")])
def test_a_service_that_dies_is_named(start, word, name):
    demo = start()
    demo.child(word).kill()
    errors, status = demo.finish()
    assert errors.startswith(f"Error: {name} was killed by signal 9")
    assert status == 2
    assert demo.leftovers() == []
