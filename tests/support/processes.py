"""Strikeline's commands as separate processes, as an operator would run them."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

STRIKELINE = [sys.executable, "-m", "streams"]
# For workers and `replay` alike, so that their draws agree.
SECRET = {"STRIKELINE_ASSIGNMENT_SECRET": "a secret for tests"}
# Only a failing test waits this long, so it allows for a machine that is far too busy.
PATIENCE_S = 120


def wait_for(condition, what, timeout=PATIENCE_S, every=0.05):
    """Returns the first true value. `what` may be a function, to describe the state at failure."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"after {timeout} s, still waiting for {what() if callable(what) else what}")
        time.sleep(every)
    return value


def strikeline(*arguments, ok=(0,), **options):
    done = subprocess.run([*STRIKELINE, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode in ok, f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


class Worker:
    """A worker process. `command` replaces `python -m streams`, for a worker with a fault built in.

    On the wall clock it is given `chapters`, unless `flags` say otherwise. With no clock it gets no terms.
    """

    def __init__(self, brokers, prefix, *flags, clock="event", command=STRIKELINE, env=None):
        arguments = ["--brokers", brokers, "--prefix", prefix, "--http", "127.0.0.1:0"]
        arguments += ["--clock", clock] if clock else []
        arguments += ["--rule-set", "chapters"] if clock == "wall" and "--config" not in flags else []
        self.process = subprocess.Popen(
            [*command, "worker", *arguments, *map(str, flags)],
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | SECRET | (env or {}),
        )
        self.lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.process.stderr as stream:
            for line in stream:
                self.lines.append(line.rstrip("\n"))

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(f"--- worker {self.process.pid}", *self.lines[-60:], sep="\n")

    @property
    def log(self):
        """Raises if any line is not JSON: a stray traceback is a fault."""
        return [json.loads(line) for line in self.lines]

    def said(self, pattern):
        return [match for line in list(self.lines) if (match := re.search(pattern, line))]

    def wait_to_say(self, pattern, timeout=PATIENCE_S):
        return wait_for(lambda: self.said(pattern), f"{pattern!r} in the worker's log", timeout)[-1]

    @property
    def partitions(self):
        """Of its latest assignment."""
        assignments = self.said(r"assigned partitions (\[[\d, ]*\])")
        return json.loads(assignments[-1][1]) if assignments else []

    @property
    def url(self):
        return self.wait_to_say(r"(http://[\d.:]+)/metrics")[1]

    def get(self, path):
        try:
            with urllib.request.urlopen(self.url + path, timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the samples with these labels."""
        return sum(s.value for s in self.samples() if s.name == name and labels.items() <= s.labels.items())

    def wait_for_records(self, count, timeout=PATIENCE_S):
        wait_for(lambda: self.metric("strikeline_records_total") >= count, f"{count} records", timeout)

    def signal(self, number):
        self.process.send_signal(number)

    def exit_status(self, timeout=PATIENCE_S):
        status = self.process.wait(timeout)
        self._reader.join()
        return status

    def stop(self):
        self.signal(signal.SIGTERM)
        return self.exit_status()

    def kill(self):
        self.process.kill()
        self.exit_status()
