"""What a broker's log says about its latest run."""

import re
from pathlib import Path

_EXCEPTION = re.compile(
    r"^(?:Caused by: |Exception in thread \S+ )?(?:\w+\.)+\w*(?:Exception|Error): (.+)", re.M
)
_ERROR_ENTRY = re.compile(r"^\[[^]]+\] (?:ERROR|FATAL) ", re.M)


class RunLog:
    """The part of a log written after this object was made. Earlier runs stay in the file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        path.touch()
        self._start = path.stat().st_size

    def says_started(self) -> bool:
        return "Kafka Server started" in self._text()

    def cause_of_failure(self) -> str:
        """The exception behind the first error, since later ones follow from it, or else the last line."""
        text = self._text()
        error = _ERROR_ENTRY.search(text)
        if found := _EXCEPTION.search(text, error.start() if error else 0):
            return found[1].strip()
        return text.strip().rpartition("\n")[2].strip() or "it logged nothing"

    def _text(self) -> str:
        with self._path.open("rb") as file:
            file.seek(self._start)
            return file.read().decode(errors="replace")
