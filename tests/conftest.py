"""A real Kafka broker, shared by the tests that ask for one."""

import os
import secrets
import shutil
import signal
from collections.abc import Iterator

import pytest

from streams.tools.broker import LocalBroker, java_command
from streams.tools.broker.jars import BrokerUnavailable
from tests.support.librdkafka import close_clients

_LONGEST = ("test_faults.py", "test_simulator.py")


def pytest_configure() -> None:
    # A script's background job ignores Ctrl-C, and so would the commands that the tests start and interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)


# First, so that `-m` sees the marks.
@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if "kafka_installed" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.kafka)
    # Files go to the test processes in this order. Those with a broker mostly wait, so they start first.
    with_broker = {item.path for item in items if item.get_closest_marker("kafka")}
    items.sort(key=lambda item: (item.path.name not in _LONGEST, item.path not in with_broker))


@pytest.fixture(scope="session", autouse=True)
def _own_data_folder(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    """Keeps a test's `strikeline broker` away from the topics of the user who runs it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("data-home")))
        yield


@pytest.fixture(autouse=True)
def _close_clients() -> Iterator[None]:
    yield
    close_clients()


@pytest.fixture(scope="session")
def kafka_installed() -> None:
    """For a test that starts brokers of its own: skips or fails as `broker` does."""
    try:
        java_command("kafka.Kafka")
    except BrokerUnavailable as error:
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(f"CI must test against a real Kafka, but {error}", pytrace=False)
        pytest.skip(f"NOT TESTED AGAINST KAFKA: {error}")


@pytest.fixture(scope="session")
def broker(kafka_installed: None, tmp_path_factory: pytest.TempPathFactory) -> Iterator[LocalBroker]:
    """A started broker. Tests share it, so they name their topics with `prefix` and leave it running."""
    with LocalBroker(tmp_path_factory.mktemp("kafka")) as started:
        yield started
        started.kill()  # an orderly stop would write thousands of partitions to disk
    # pytest keeps the folders of its last runs. Kafka's own log is worth that; the topics are not.
    shutil.rmtree(started.data / "logs")


@pytest.fixture
def prefix() -> str:
    """A prefix for topics and groups that no other test has, such as "t3fa1c09e."."""
    return f"t{secrets.token_hex(4)}."
