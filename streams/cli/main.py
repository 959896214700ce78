"""The `strikeline` command. Each subcommand loads its Kafka libraries only when it runs."""

from typing import Any

import click

from streams.cli.broker import broker
from streams.cli.console import console
from streams.cli.ctl.actions import ctl
from streams.cli.demo.command import demo
from streams.cli.expiry import expiry
from streams.cli.inputs import INTERRUPTED
from streams.cli.inspect import inspect_command
from streams.cli.publish import publish
from streams.cli.reconcile import reconcile
from streams.cli.replay import replay
from streams.cli.rulebook.command import rulebook_command
from streams.cli.settings import Failure
from streams.cli.simulate import simulate_command
from streams.cli.status import status
from streams.cli.tail import tail
from streams.cli.worker import worker
from streams.model.errors import printable
from streams.ops.runtime import build_kind
from streams.tools.outputs import OutputError


class _Commands(click.Group):
    """Gives every command the same exit status for Ctrl-C, and for files that cannot be written."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except OutputError as error:
            raise Failure(printable(str(error))) from None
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


main.add_command(broker)
main.add_command(console)
main.add_command(ctl)
main.add_command(demo)
main.add_command(simulate_command)
main.add_command(expiry)
main.add_command(inspect_command)
main.add_command(publish)
main.add_command(reconcile)
main.add_command(replay)
main.add_command(rulebook_command)
main.add_command(status)
main.add_command(tail)
main.add_command(worker)
