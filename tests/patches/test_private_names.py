"""What our patches rely on in Faust and aiokafka is still there, and no other code relies on it."""

import ast
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import streams

SOURCES = Path(streams.__file__).parent
PATCHES = sorted((SOURCES / "kafka/patches").glob("*.py"))
OTHERS = sorted(set(SOURCES.rglob("*.py")) - set(PATCHES))
LIBRARIES = ("faust", "aiokafka", "mode")
FAUST_DRIVER = "faust.transport.drivers.aiokafka"

# The private names that the patches use, and the public ones that they override or set.
RELIED_ON = {
    "aiokafka:AIOKafkaClient": "_conns _get_conn _metadata_update bootstrap send",
    "aiokafka:AIOKafkaConsumer": "_client _coordinator",
    "aiokafka:AIOKafkaProducer": "_closed _message_accumulator _sender _txn_manager client",
    "aiokafka.admin:AIOKafkaAdminClient": "_client _send_request",
    "aiokafka.conn:AIOKafkaConnection": (
        "_client_id _loop _next_correlation_id _request_timeout _requests _sasl_mechanism"
        " _sasl_oauth_token_provider _security_protocol _versions _writer"
        " authenticator_oauth close connect send"
    ),
    "aiokafka.conn:AIOKafkaProtocol": "connection_lost",
    "aiokafka.consumer.group_coordinator:GroupCoordinator": "_send_req generation member_id request_rejoin",
    "aiokafka.producer.message_accumulator:BatchBuilder": (
        "_build _closed _relative_offset _set_producer_state"
    ),
    "aiokafka.producer.message_accumulator:MessageAccumulator": "_batch_ttl",
    "aiokafka.producer.sender": "BACKOFF_OVERRIDE",
    "aiokafka.producer.sender:Sender": "_retry_backoff",
    "aiokafka.producer.transaction_manager:TransactionManager": (
        "_sequence_numbers _transaction_waiter increment_sequence_number"
    ),
    "aiokafka.protocol.api:Request": "build prepare",
    "aiokafka.protocol.fetch:FetchRequest": "_CLASSES",
    "asyncio:StreamReaderProtocol": "_closed",
    "faust:Agent": "_actors",
    "faust:App": "BootStrategy FlowControlQueue on_first_start",
    "faust.tables:TableManager": "sleep",
    "faust.app.base:BootStrategy": "enable_kafka_producer enable_sensors enable_web",
    f"{FAUST_DRIVER}:AIOKafkaConsumerThread": (
        "_create_worker_consumer _ensure_consumer close on_partitions_assigned on_partitions_revoked on_start"
    ),
    f"{FAUST_DRIVER}:Consumer": ("_new_consumer_thread _thread getmany perform_seek verify_event_path"),
    f"{FAUST_DRIVER}:Transport": "Consumer",
}
# The functions that must look up a name in their own module, where a patch gives it another value.
LOOKED_UP = [
    ("aiokafka:AIOKafkaClient._metadata_update", "MetadataRequest"),
    ("aiokafka:AIOKafkaClient.bootstrap", "create_conn"),
    ("aiokafka:AIOKafkaClient._get_conn", "create_conn"),
    ("aiokafka.conn:create_conn", "AIOKafkaConnection"),
    ("aiokafka.conn:AIOKafkaConnection.connect", "AIOKafkaProtocol"),
    ("aiokafka.producer.sender:AddPartitionsToTxnHandler.handle_response", "BACKOFF_OVERRIDE"),
]
PATCHES_OWN = {
    "_is_sending",
    "_in_generation",
    "_note_session",
    "_usable_until",
    "_now_ms",
    "_producer",
    "_pieces",
    "_attributes",
    "_request",
}
# Python's own, which only look private.
STANDARD = {"_asdict", "_exit", "_field_defaults", "_fields", "_getframe", "_make", "_replace"}
UNFIXED_CLIENTS = {
    f"AIOKafka{kind}" for kind in ("AdminClient", "Client", "Connection", "Consumer", "Producer")
}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def has(holder, name):
    """Counts what a class's methods set on its instances."""
    if hasattr(holder, name):
        return True
    classes = [each for each in getattr(holder, "__mro__", ()) if each.__module__ != "builtins"]
    return any(re.search(rf"\bself\.{name}\b[^=\n(]* = ", inspect.getsource(each)) for each in classes)


@pytest.mark.parametrize(
    ("holder", "name"), [(holder, name) for holder, names in RELIED_ON.items() for name in names.split()]
)
def test_a_name_that_a_patch_relies_on_is_still_there(holder, name):
    assert has(pkgutil.resolve_name(holder), name), f"{holder} has lost {name}, which a patch needs"


@pytest.mark.parametrize(("function", "name"), LOOKED_UP)
def test_a_name_that_a_patch_replaces_is_still_looked_up(function, name):
    found = pkgutil.resolve_name(function)
    assert name in found.__code__.co_names, f"{function} no longer uses {name}, which a patch replaces"
    assert name in found.__globals__, f"{name} has left the module of {function}"


def test_the_list_has_every_private_name_in_the_patches():
    used = set()
    for path in PATCHES:
        if path.stem == "slow_records":  # it imports none of the libraries
            continue
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute):
                used.add(node.attr)
            elif isinstance(node, ast.alias):
                used.add(node.name)
            elif isinstance(node, ast.ClassDef):
                used |= {each.name for each in node.body if hasattr(each, "name")}
    listed = {name for names in RELIED_ON.values() for name in names.split()}
    assert set(filter(is_private, used)) - PATCHES_OWN == set(filter(is_private, listed))


def root_of(node):
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return getattr(node, "id", None)


def imports_of(nodes):
    """Each imported name, with its full dotted path."""
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                path = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
                yield alias.asname or alias.name.partition(".")[0], path


def trespasses(source):
    """An object's type is not known here, so any private attribute that the file does not define counts."""
    nodes = list(ast.walk(ast.parse(source)))
    imports = list(imports_of(nodes))
    theirs = [(name, path) for name, path in imports if path.partition(".")[0] in LIBRARIES]
    # An error of our own that extends one of theirs overrides nothing.
    their_names = {name for name, path in theirs if not path.startswith("aiokafka.errors.")}
    patched = {name for name, path in imports if path.startswith("streams.kafka.patches")}
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)}
    own |= {node.attr for node in nodes if is_on_self(node) and isinstance(node.ctx, ast.Store)}
    yield from (f"imports {path}" for _, path in theirs if any(map(is_private, path.split("."))))
    for node in nodes:
        if isinstance(node, ast.ClassDef):
            bases = set(map(root_of, node.bases))
            inside = (getattr(each, "attr", None) or getattr(each, "name", "") for each in ast.walk(node))
            if bases & their_names or (bases & patched and any(is_private(name or "") for name in inside)):
                yield f"overrides in {node.name}"
        elif isinstance(node, ast.Attribute) and not is_on_self(node):
            if is_private(node.attr) and node.attr not in own | STANDARD:
                yield f"touches {ast.unparse(node)}"
            elif isinstance(node.ctx, ast.Store) and root_of(node) in their_names:
                yield f"patches {ast.unparse(node)}"
        elif isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in UNFIXED_CLIENTS:
            yield f"makes a plain {ast.unparse(node.func)}"


def is_on_self(node):
    return isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in ("self", "cls")


def test_nothing_outside_the_patches_reaches_into_faust_or_aiokafka():
    found = [
        f"{path.relative_to(SOURCES)} {each}" for path in OTHERS for each in trespasses(path.read_text())
    ]
    assert not found, "this belongs in streams/kafka/patches"


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("admin._send_request(request)", "touches admin._send_request"),
        ("self.producer._closed = True", "touches self.producer._closed"),
        ("from aiokafka.record import _Batch", "imports aiokafka.record._Batch"),
        ("import faust\nclass App(faust.App): ...", "overrides in App"),
        (
            "from streams.kafka.patches.clients import Admin\nclass A(Admin):\n def _send(self): ...",
            "overrides in A",
        ),
        ("from aiokafka.producer import sender\nsender.BACKOFF = 1", "patches sender.BACKOFF"),
        ("AIOKafkaConsumer()", "makes a plain AIOKafkaConsumer"),
    ],
)
def test_each_way_of_reaching_in_is_noticed(source, expected):
    assert list(trespasses(source)) == [expected]


def test_the_patches_import_nothing_else_of_ours_but_the_connections_settings():
    paths = {path for each in PATCHES for _, path in imports_of(ast.walk(ast.parse(each.read_text())))}
    assert {path.split(".")[2] for path in paths if path.startswith("streams.")} == {"patches", "settings"}
