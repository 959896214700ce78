"""The `strikeline` command. It loads only the subcommand that runs, so that each starts quickly."""

import gc
import os
from collections import UserDict
from importlib import import_module
from typing import Any, Final

import click

from streams.model.errors import Failure, printable

# As a shell reports it. Click's own 1 would read as "finished, with dead letters".
INTERRUPTED: Final = 130
_SUMMARIES: Final = {
    "archive": "Copy a prefix's new input, output and journal into files.",
    "broker": "Run a local Apache Kafka on loopback.",
    "console": "Serve the web console.",
    "ctl": "Send an operator's command, and wait for its verdict.",
    "demo": "Show a simulated wheat expiry, in about a minute.",
    "expiry": "Say when chains stop trading and are exercised.",
    "explain": "Say from an archive why something was decided.",
    "inspect": "Show how files will be read.",
    "publish": "Write files to the input topics.",
    "reconcile": "Compare our listing with the exchange's.",
    "replay": "Run files through the engine, with no broker.",
    "report": "Print a day's exercises, assignments, pending lots and breaks.",
    "restore": "Start a new prefix from an archive.",
    "rulebook": "Check rulebook files, and show what is in force.",
    "simulate": "Write a simulated market.",
    "status": "Say whether each product is well.",
    "tail": "Print a topic, as a table or as JSON.",
    "verify": "Derive an archive's messages again from its input.",
    "worker": "Run the Kafka agents.",
}


class _Subcommands(UserDict[str, Any]):
    """Each is the function of its name, in the module of its name."""

    def __getitem__(self, name: str) -> Any:
        super().__getitem__(name)
        # Pydantic would search every installed package for plugins, and show them our secrets.
        os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
        gc.disable()  # imports make many objects and no garbage
        try:
            return getattr(import_module(f"streams.cli.{name}"), name)
        finally:
            gc.freeze()  # or the last collection, at the exit, would scan them all
            gc.enable()

    def get(self, name: str, default: Any = None) -> Any:
        """A `KeyError` from the import is a fault, and no sign of a mistyped command."""
        return self[name] if name in self.data else default


class _Main(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_SUMMARIES.items()))

    def invoke(self, ctx: click.Context) -> Any:
        """Gives every command the same exit statuses. 1 is kept for work that was done, with refusals."""
        try:
            return super().invoke(ctx)
        except Failure as error:
            lines = str(error).split("\n") if error.has_lines else [str(error)]
            click.echo("Error: " + "\n".join(map(printable, lines)), err=True)
            raise SystemExit(2) from None
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            raise SystemExit(INTERRUPTED) from None


def _version(context: click.Context, _: click.Parameter, is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        from streams.ops.runtime import build_kind

        click.echo(f"strikeline {version('strikeline')}, {build_kind()}")
        context.exit()


@click.group(
    cls=_Main,
    commands=_Subcommands(_SUMMARIES),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110, "show_default": True},
)
@click.option("--version", is_flag=True, expose_value=False, callback=_version, help="Show the version.")
def main() -> None:
    """Spreads, strikes, premium bands and expiry status for CBOT grain options, on Kafka.

    Start with `strikeline demo`.
    """
