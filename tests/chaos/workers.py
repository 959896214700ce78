"""Starts `faulty_worker.py`, and steers it."""

import itertools
import json
import sys
from pathlib import Path

from tests.support.processes import Worker

_serials = itertools.count(1)


class FaultyWorker(Worker):
    def __init__(self, folder, brokers, prefix, *flags, clock="event", env=None, **control):
        self._file = folder / f"control-{next(_serials)}.json"
        self._control = {}
        self.set(**control)
        command = [sys.executable, str(Path(__file__).with_name("faulty_worker.py"))]
        environment = {"CHAOS_CONTROL": str(self._file)} | (env or {})
        super().__init__(brokers, prefix, *flags, clock=clock, command=command, env=environment)

    def set(self, **control):
        self._control |= control | ({"serial": next(_serials)} if "fault" in control else {})
        draft = self._file.with_suffix(".new")
        draft.write_text(json.dumps(self._control))
        draft.replace(self._file)

    @property
    def fault_went_off(self):
        return bool(self.said(f"fault {self._control['serial']} went off"))
