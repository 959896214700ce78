"""A proxy on loopback that knows Kafka's protocol, and mishandles chosen requests as a bad network would.

It puts its own ports in place of the brokers' in every answer that names them, so a client that starts at
`address` reaches the brokers through it alone. It never copies a request, since TCP does not.
"""

import asyncio
import struct
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from aiokafka.errors import for_code

from streams.tools.broker import HOST, free_port

_APIS = {0: "Produce", 8: "OffsetCommit", 22: "InitProducerId", 24: "AddPartitionsToTxn", 26: "EndTxn"}
_NAMING_BROKERS = {3, 10}  # Metadata and FindCoordinator
# The places in a later transaction at which a held request can arrive: each is just before a request.
POINTS = ("AddPartitionsToTxn", "Produce 1", "Produce 2", "EndTxn")
# A product with no spreads may never need two Produce requests. After so many commits, the next will do.
_MOST_COMMITS_HELD = 12


@dataclass(eq=False)
class Trap:
    """Springs on the next `api` request of `writer`, a transactional id, or for OffsetCommit of its group.

    delay          it goes on after `seconds`
    hold           the client hears nothing, and the broker gets the request when `writer` reaches `until`,
                   where `writer` is kept for `seconds`
    cut and hold   likewise, but the client's link is cut at once
    drop answer    the broker gets it, and the client hears nothing
    cut before     the link is cut, and the broker never gets it
    cut after      the broker gets it, and the link is cut in place of the answer

    `on_answer` is called as soon as the broker has given an answer that is to be lost.
    """

    writer: str
    api: str
    action: str
    until: str = "Produce 2"
    seconds: float = 0.2
    on_answer: Callable[[], None] = lambda: None
    sprung: bool = False
    commits_held: int = 0
    proof: str | None = None  # set when it is over


class Proxy:
    def __init__(self, brokers):
        self._ports = {broker.port: free_port() for broker in brokers}
        self.address = ",".join(f"{HOST}:{port}" for port in self._ports.values())
        self.requests = Counter()  # by transactional id or group, and API
        self._traps = []
        self._held = {}  # for each trap, the request and its link to the broker
        self._produced = Counter()  # by transactional id, in its open transaction
        self._servers = []
        self._links = set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        for port in self._ports:
            self._listen(port)
        return self

    def __exit__(self, *_):
        self._call(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def set(self, trap):
        self._traps.append(trap)
        return trap

    def _listen(self, broker_port):
        def accept(*client):
            link = self._loop.create_task(self._link(broker_port, *client))
            self._links.add(link)
            link.add_done_callback(self._links.discard)

        self._servers.append(self._call(asyncio.start_server(accept, HOST, self._ports[broker_port])))

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _close(self):
        for server in self._servers:
            server.close()
        await asyncio.sleep(0.01)
        links = list(self._links)
        for link in links:
            link.cancel()
        await asyncio.gather(*links, return_exceptions=True)
        for _, (_, to_broker) in self._held.values():
            to_broker.close()
        await asyncio.sleep(0.01)

    async def _link(self, port, from_client, to_client):
        """One request at a time, which is how a broker serves a connection."""
        broker = None
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                broker = await asyncio.open_connection(HOST, port)
                while True:
                    request = await _read(from_client)
                    trap = await self._meet(request)
                    if trap is None or trap.action == "delay":
                        to_client.write(self._readdressed(request, await _ask(broker, request)))
                        continue
                    if "hold" in trap.action:
                        self._held[trap], broker = (request, broker), None
                    elif trap.action == "cut before":
                        trap.proof = "the broker never got it"
                    else:
                        answer = await _ask(broker, request)
                        trap.on_answer()
                        trap.proof = f"the lost answer was {_verdict(trap, answer)}"
                    if "cut" not in trap.action:
                        await from_client.read()
                    return
        finally:
            to_client.close()
            if broker:
                broker[1].close()

    async def _meet(self, request):
        """Lets in the held requests that were waiting for this one. Returns the trap that it springs."""
        api = _APIS.get(_api_key(request))
        if api is None:
            return None
        _client_id, body = _string(request, 12)
        sender, _ = _string(request, body)
        self.requests[sender, api] += 1
        point = api
        if api == "Produce":
            self._produced[sender] += 1
            point = f"Produce {self._produced[sender]}"
        elif api != "AddPartitionsToTxn":
            self._produced[sender] = 0
        for trap in [each for each in self._held if each.writer == sender]:
            trap.commits_held += api == "EndTxn"
            if trap not in self._held or (trap.until != point and trap.commits_held <= _MOST_COMMITS_HELD):
                continue
            late, broker = self._held.pop(trap)
            try:
                trap.proof = (
                    f"it came before a later {point}, and got {_verdict(trap, await _ask(broker, late))}"
                )
            finally:
                broker[1].close()
            # A commit is answered before its markers are written.
            await asyncio.sleep(trap.seconds)
        for trap in self._traps:
            if trap.api == api and sender in (trap.writer, trap.writer.rpartition("-")[0]):
                self._traps.remove(trap)
                trap.sprung = True
                if trap.action == "delay":
                    await asyncio.sleep(trap.seconds)
                    trap.proof = f"it waited {trap.seconds:.2f} s"
                return trap
        return None

    def _readdressed(self, request, answer):
        """In every version of these answers, a broker's port follows its host."""
        if _api_key(request) in _NAMING_BROKERS:
            for theirs, ours in self._ports.items():
                answer = answer.replace(*(HOST.encode() + port.to_bytes(4) for port in (theirs, ours)))
        return answer


async def _read(stream):
    size = await stream.readexactly(4)
    return size + await stream.readexactly(int.from_bytes(size))


async def _ask(broker, request):
    from_broker, to_broker = broker
    to_broker.write(request)
    return await _read(from_broker)


def _api_key(request):
    return int.from_bytes(request[4:6])


def _string(frame, at):
    """The string, and where it ends."""
    end = at + 2 + max(0, struct.unpack_from(">h", frame, at)[0])
    return frame[at + 2 : end].decode(), end


def _verdict(trap, answer):
    """The name of an error code in the answer, in the versions that aiokafka speaks."""
    at = len(answer) - 2
    if trap.api == "InitProducerId":
        at = 12
    elif trap.api == "Produce":
        at = _string(answer, 12)[1] + 8
    return for_code(struct.unpack_from(">h", answer, at)[0]).__name__
