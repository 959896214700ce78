"""docs/reference/commands.md is in step with the commands. Run this file to rewrite its generated tables."""

import re
import shlex
from collections import defaultdict
from pathlib import Path

from streams.cli.main import main
from streams.cli.settings import settings_of
from streams.model.records import ACTIONS

PAGE = Path(__file__).resolve().parents[2] / "docs" / "reference" / "commands.md"


def actions():
    yield from ("| Example | Does |", "|---|---|")
    for name, action in ACTIONS.items():
        yield f"| `ctl {name.replace('_', '-')} {action.example_flags}` | {action.help.splitlines()[0]} |"


def settings():
    """Grouped by the commands that take them."""
    takers, groups = defaultdict(list), defaultdict(list)
    for name, command in sorted(main.commands.items(), key=lambda each: (each[0] != "worker", each[0])):
        for key, option in settings_of(command).items():
            default = str(option.default).lower() if option.is_flag else option.default
            shown = f"`{default}`" if isinstance(option.default, bool | int | float | str) else ""
            takers[f"| `{key}` | {shown} | {option.help} |"].append(name)
    for row, names in takers.items():
        groups[", ".join(names)].append(row)
    yield from ("| Setting | Default | Meaning |", "|---|---|---|")
    for names, rows in groups.items():
        yield from (f"| | | **For {names}** |", *rows)


def current():
    page = PAGE.read_text("utf-8")
    for table in (actions, settings):
        before, mark, rest = page.partition(f"<!-- {table.__name__} -->\n")
        page = before + mark + "\n".join(table()) + "\n\n" + rest[rest.index("<!-- end -->") :]
    return page


def test_the_generated_tables_are_current():
    assert PAGE.read_text("utf-8") == current(), f"rewrite them with: python {__file__}"


def test_every_command_has_its_exit_statuses():
    table = PAGE.read_text("utf-8").split("\n## ")[1]
    assert set(re.findall(r"^\| \[?`(\w+)`", table, re.M)) == set(main.commands)


def test_every_example_uses_its_commands_own_flags():
    examples = re.findall(r"^strikeline (.+)", PAGE.read_text("utf-8"), re.M)
    assert examples
    for name, *words in map(shlex.split, examples):
        flags = {flag for each in main.commands[name].params for flag in each.opts}
        assert {word for word in words if word.startswith("--")} <= flags


if __name__ == "__main__":
    PAGE.write_text(current(), "utf-8")
