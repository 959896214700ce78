"""Rewrite the sums file for `KAFKA_VERSION`: `python -m tests.broker.pin`."""

import tempfile
from pathlib import Path

from streams.tools.broker.jars import KAFKA_VERSION, SUMS_PATH, Jar, download
from streams.tools.disk import sha256_of

_ROOTS = (f"org.apache.kafka:kafka_2.13:{KAFKA_VERSION}", f"org.apache.kafka:kafka-tools:{KAFKA_VERSION}")
_HEADER = f"# The class path of Apache Kafka {KAFKA_VERSION}. By `python -m tests.broker.pin`."


def main() -> None:
    import jgo

    jars = [Jar(each.groupId, each.artifactId, each.version, "") for each in jgo.resolve("+".join(_ROOTS))]
    # Kafka's POMs leave out the bridge from SLF4J to Log4j, and without it the broker logs nothing.
    log4j = next(jar for jar in jars if jar.artifact == "log4j-core")
    jars.append(log4j._replace(artifact="log4j-slf4j-impl"))
    with tempfile.TemporaryDirectory() as staging:
        lines = [
            f"{sha256_of(download(jar, Path(staging)))}  {jar.group}:{jar.artifact}:{jar.version}"
            for jar in jars
        ]
    SUMS_PATH.write_text("\n".join([_HEADER, *lines, ""]), encoding="ascii")


if __name__ == "__main__":
    main()
