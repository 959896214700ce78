"""The page's feed script, run with a stand-in for Databento's client."""

import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/using/inputs.md"
# Like the real one, it writes from a thread, tells the callback of a failed write, and goes on regardless.
STAND_IN = """
import contextlib, threading, time

class Live:
    def __init__(self, slow_reader_behavior="skip"):
        assert slow_reader_behavior == "warn"

    def subscribe(self, dataset, schema, stype_in, symbols, start=None):
        assert start == (None if schema == "mbp-1" else 0)

    def add_stream(self, stream, exception_callback=None):
        self.stream, self.on_error = stream, exception_callback

    def start(self):
        threading.Thread(target=self.write, daemon=True).start()

    def write(self):
        while True:
            try:
                self.stream.write(b"record")
            except Exception as error:
                with contextlib.suppress(Exception):
                    self.on_error(error)
            time.sleep(0.01)

    def block_for_close(self):
        threading.Event().wait()
"""


def test_the_script_ends_when_its_pipe_does(tmp_path):
    (tmp_path / "databento.py").write_text(STAND_IN)
    (tmp_path / "feed.py").write_text(re.search(r"```python\n(# feed.py.*?)```", PAGE.read_text(), re.S)[1])
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, tmp_path / "feed.py"], env={"PYTHONPATH": str(tmp_path)}, **pipes
    ) as feed:
        try:
            assert feed.stdout.read(6) == b"record"
            feed.stdout.close()
            assert feed.wait(30) == 1
            assert b"Broken pipe" in feed.stderr.read()
        finally:
            feed.kill()
