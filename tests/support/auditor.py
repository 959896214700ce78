"""The assignment draw as the manual gives it: the code is read from the docs, not from the engine."""

from collections import Counter
from collections.abc import Callable
from functools import cache
from pathlib import Path

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "reference" / "rules" / "clearing.md"


@cache
def documented_draw() -> Callable[[str, str, str, dict[str, int], int], Counter[str]]:
    code = MANUAL.read_text(encoding="utf-8").split("```python\n")[1].partition("```")[0]
    names: dict = {}
    exec(code, names)
    return names["draw"]
