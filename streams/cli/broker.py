"""`strikeline broker`: a local Kafka in the foreground."""

import signal
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import click

from streams.cli.settings import Failure, config_option, setting
from streams.tools.broker import (
    KAFKA_VERSION,
    BrokerFailed,
    BrokerUnavailable,
    LocalBroker,
    needs_download,
)


def run_broker(port: int, data: Path | None) -> None:
    """Run until SIGINT or SIGTERM. Without `data`, the topics last only as long as the broker.

    Raises `BrokerUnavailable`, or `BrokerFailed` if Kafka does not start or ends by itself.
    """
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        # SIGINT too, because a shell starts its background jobs with it ignored.
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        folder = data or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="strikeline-kafka-")))
        if needs_download():
            print(f"Downloading Apache Kafka {KAFKA_VERSION}, once only.", file=sys.stderr)
        broker = stack.enter_context(LocalBroker(folder, port))
        print(f"Kafka {KAFKA_VERSION} is ready on {broker.address} (Ctrl-C stops it)", flush=True)
        code = broker.wait()
        how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
        hint = f"see {broker.log_path}" if data else "give it a data folder to keep its log"
        raise BrokerFailed(f"Kafka on {broker.address} {how}: {hint}")


@click.command()
@config_option
@setting(
    "--port", type=click.IntRange(0, 65_535), default=9092, help="The port on 127.0.0.1; 0 takes a free one."
)
@setting(
    "--data",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the broker's data here. Unset: a temporary folder, removed at the end.",
)
def broker(port: int, data: Path | None) -> None:
    """Run a local Apache Kafka on loopback, until Ctrl-C.

    Needs the `broker` extra. The first run downloads Kafka (55 MB) into your cache folder.

    \b
    Example:
      strikeline broker --port 9092 --data ./kafka-data
    """
    try:
        run_broker(port, data)
    except (BrokerUnavailable, BrokerFailed) as error:
        raise Failure(str(error)) from None
