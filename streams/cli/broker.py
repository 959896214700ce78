"""`strikeline broker`: a local Kafka in the foreground."""

import signal
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import click

from streams.cli.settings import FOLDER, command, setting
from streams.model.errors import Failure
from streams.tools.broker import KAFKA_VERSION, LocalBroker, needs_download
from streams.tools.broker.jars import user_folder
from streams.tools.broker.process import ending


@command()
@setting("--port", type=click.IntRange(0, 65_535), default=9092, help="The port on 127.0.0.1. 0: a free one.")
@setting(
    "--data",
    type=FOLDER,
    help="Keep the broker's data here. Unset: strikeline/kafka in $XDG_DATA_HOME, or in ~/.local/share.",
)
@click.option("--temporary", is_flag=True, help="Start empty, and delete the data at the end.")
def broker(port: int, data: Path | None, temporary: bool) -> None:
    """Run a local Apache Kafka on loopback, until Ctrl-C. Its topics are kept for the next run.

    Needs the `broker` extra. The first run downloads Kafka (55 MB) into your cache folder.

    \b
    Example:
      strikeline broker --port 9092 --data ./kafka-data
    """
    if data and temporary:
        raise Failure("--data keeps the topics, and --temporary deletes them; give only one")
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        # SIGINT too, because a shell starts its background jobs with it ignored.
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        if temporary:
            data = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="strikeline-kafka-")))
        if needs_download():
            click.echo(f"Downloading Apache Kafka {KAFKA_VERSION}, once only.", err=True)
        kafka = LocalBroker(data or user_folder("XDG_DATA_HOME", ".local/share") / "kafka", port)
        kafka.start()
        stack.callback(kafka.sync_indexes)
        stack.callback(kafka.stop)
        click.echo(f"Kafka {KAFKA_VERSION} is ready on {kafka.address} (Ctrl-C stops it)")
        click.echo("Its data is deleted when it stops" if temporary else f"Its data is kept in {kafka.data}")
        how = ending(kafka.process.wait())
        hint = "leave out --temporary to keep its log" if temporary else f"see {kafka.log_path}"
        raise Failure(f"Kafka on {kafka.address} {how}: {hint}")
