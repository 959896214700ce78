"""`strikeline demo`."""

from streams.cli.settings import above_zero, command, setting
from streams.tools.demo.show import Demo


@command()
@setting("--stay", is_flag=True, help="After the story, let all products' market go on until Ctrl-C.")
@setting("--in-process", is_flag=True, help="Run the engine alone, with no broker and no worker.")
@setting("--speed", type=above_zero, default=1.0, metavar="N", help="Play the story N times faster.")
def demo(stay: bool, in_process: bool, speed: float) -> int:
    """Show a simulated wheat expiry, in about a minute.

    Starts a local Apache Kafka and a worker on free ports, feeds them the day before an expiry, the expiry
    day and that night's exercises, and tells what comes back on the topics. It leaves nothing running and
    nothing on disk but Kafka's jars. Where Kafka cannot be had, it says why and runs the same days in
    process.

    \b
    Example:
      strikeline demo --stay
    """
    return Demo(speed).run(in_process=in_process, stay=stay)
