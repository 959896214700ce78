"""The `strikeline` command. Each subcommand loads its Kafka libraries only when it runs."""

from typing import Any

import click

from streams.cli.archive import archive, restore
from streams.cli.broker import broker
from streams.cli.console import console
from streams.cli.ctl import ctl
from streams.cli.demo import demo
from streams.cli.expiry import expiry
from streams.cli.explain import explain
from streams.cli.inputs import INTERRUPTED
from streams.cli.inspect import inspect_command
from streams.cli.publish import publish
from streams.cli.reconcile import reconcile
from streams.cli.replay import replay
from streams.cli.report import report
from streams.cli.rulebook import rulebook_command
from streams.cli.settings import Failure
from streams.cli.simulate import simulate_command
from streams.cli.status import status
from streams.cli.tail import tail
from streams.cli.verify import verify
from streams.cli.worker import worker
from streams.model.errors import BadRecord, printable
from streams.ops.runtime import build_kind
from streams.rulebook.loader import ConfigError
from streams.tools.outputs import OutputError
from streams.tools.reconcile import CannotCompare


class _Commands(click.Group):
    """Gives every command the same exit status for Ctrl-C, and for a value or a file that will not do."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (BadRecord, CannotCompare, OutputError) as error:
            raise Failure(printable(str(error))) from None
        except ConfigError as error:
            raise Failure(str(error)) from None
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            raise SystemExit(INTERRUPTED) from None


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="strikeline", message=f"%(prog)s %(version)s, {build_kind()}")
def main() -> None:
    """Spreads, strikes, premium bands and expiry status for CBOT grain options, on Kafka.

    Start with `strikeline demo`.
    """


for _command in (
    archive, broker, console, ctl, demo, expiry, explain, inspect_command, publish, reconcile, replay, report,
    rulebook_command, restore, simulate_command, status, tail, verify, worker,
):  # fmt: skip
    main.add_command(_command)
