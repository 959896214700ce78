"""Writes the golden files of the present snapshot version: `python -m tests.golden.write [--force]`.

The market is made up. The snapshot is taken on the eve of the March 2027 expiry, with every part of the
state in use, and the records that follow it depend on each.
"""

import shutil

import click
import orjson

from streams.engine.processor import Processor
from streams.engine.snapshot import SNAPSHOT_VERSION
from tests.golden.files import GOLDEN, MESSAGES, RECORDS, SNAPSHOT, run
from tests.support import notation
from tests.support.scenario import built_in_rulebook

# Chicago time | record | symbol | terms | an id. Wheat is cheap, to keep its ladder short.
BEFORE = """
    2027-02-17 13:30:00 | settle   | ZCH27                | 600                     |
    2027-02-17 13:30:00 | settle   | ZCK27                | 614.5                   |
    2027-02-17 13:30:00 | settle   | CSO.ZCH27-ZCK27 C-15 | 2.5 delta 0.5           |
    2027-02-17 13:30:00 | limit    | ZC                   | 35 from 2027-02-18      |
    2027-02-17 13:30:00 | settle   | ZWH27                | 60                      |
    2027-02-18 09:00:00 | trade    | ZCH27-ZCK27          | -13                     |
    2027-02-18 09:00:00 | order    | CSO.ZCH27-ZCK27 C-15 | 3 at 12.125             | first
    2027-02-18 09:00:00 | quote    | ZCH27                | 600 x 10 / 600.25 x 5   |
    2027-02-18 09:00:00 | clock    | ZW                   |                         |
    2027-02-18 09:00:00 | hold     | CSO.ZCH27-ZCK27 C-15 | ann 10/0 of mill        |
    2027-02-18 09:00:00 | hold     | CSO.ZCH27-ZCK27 C-15 | bob 0/10                |
    2027-02-18 09:00:00 | hold     | XCH27                | cat 5/0 of mill         |
    2027-02-18 09:00:00 | hold     | OZWH27 C60           | ann 3/0                 |
    2027-02-18 09:00:00 | exercise | OZWH27 C60           | ann 2                   | early
    2027-02-18 09:00:00 | command  | ZW                   | halt                    | stop
"""
AFTER = """
    2027-02-18 09:00:10 | quote    | ZCK27                | 614.5 x 7 / 614.75 x 20 |
    2027-02-18 09:00:20 | order    | CSO.ZCH27-ZCK27 C-15 | 3 at 12.125             | first
    2027-02-18 09:00:30 | order    | CSO.ZCH27-ZCK27 C-15 | 1 at 72.5               | at-the-top
    2027-02-18 09:00:40 | order    | CSO.ZCH27-ZCK27 C-15 | 1 at 72.625             | over-the-top
    2027-02-18 09:00:50 | hold     | ZCK27                | cat 2/0 of mill         |
    2027-02-18 09:00:50 | command  | ZW                   | resume                  | go
    2027-02-18 13:30:00 | settle   | ZCH27                | 600                     |
    2027-02-18 13:30:00 | settle   | ZCK27                | 614                     |
    2027-02-18 13:30:00 | settle   | ZWH27                | 70                      |
    2027-02-18 19:00:00 | clock    | ZW                   |                         |
    2027-02-19 13:30:00 | settle   | ZCH27                | 600                     |
    2027-02-19 13:30:00 | settle   | ZCK27                | 612                     |
    2027-02-19 17:00:00 | abandon  | CSO.ZCH27-ZCK27 C-15 | ann 4                   | contrary
    2027-02-19 19:00:00 | clock    | ZC                   |                         |
"""


def payloads(table):
    rows = ([cell.strip() for cell in line.split("|")] for line in table.strip().splitlines())
    return [orjson.dumps(notation.record(notation.chicago(when), *cells)) for when, *cells in rows]


def write_lines(path, lines):
    path.write_bytes(b"".join(line + b"\n" for line in lines))


@click.command(help=__doc__)
@click.option("--force", is_flag=True, help="Replace the files of a version that has not been released.")
def main(force):
    folder = GOLDEN / f"v{SNAPSHOT_VERSION}"
    if folder.exists() and not force:
        raise click.ClickException(
            f"{folder} exists, and stands for state that users hold."
            " Raise SNAPSHOT_VERSION, or give --force if this version has not been released."
        )
    processor = Processor(built_in_rulebook())
    run(processor, payloads(BEFORE))
    snapshot = processor.snapshot()
    # From the engine that never stopped, so that the test compares a restored one with it.
    messages = run(processor, payloads(AFTER))

    shutil.rmtree(folder, ignore_errors=True)
    (folder / MESSAGES).mkdir(parents=True)
    parts = ({"key": key, "value": orjson.Fragment(value)} for key, value in sorted(snapshot.items()))
    write_lines(folder / SNAPSHOT, map(orjson.dumps, parts))
    write_lines(folder / RECORDS, payloads(AFTER))
    for topic, values in messages.items():
        write_lines(folder / MESSAGES / f"{topic}.jsonl", values)
    click.echo(f"Wrote {folder}")


if __name__ == "__main__":
    main()
