"""A plain Faust agent: at least once, with its state in a dictionary."""

import faust
import orjson
import uvloop
from pricing import CONFIG, price

uvloop.install()
app = faust.App(
    CONFIG["group"],
    broker=f"kafka://{CONFIG['brokers']}",
    broker_max_poll_records=10_000,
    producer_linger=0.01,
    producer_max_batch_size=262_144,
    stream_buffer_maxsize=65_536,
    topic_disable_leader=True,
    topic_allow_declare=False,
    web_enabled=False,
)
spreads = app.topic(CONFIG["output"], value_serializer="raw", key_serializer="raw")
state = {}


@app.agent(app.topic(CONFIG["input"], value_serializer="raw", key_serializer="raw"))
async def ticks(stream):
    async for key, value in stream.items():
        for message in price(orjson.loads(value), state.get, state.__setitem__):
            await spreads.send(key=key, value=orjson.dumps(message))


if __name__ == "__main__":
    # Not `faust worker`, which would open a web server on every interface.
    faust.Worker(app, loglevel="error", quiet=True).execute_from_commandline()
