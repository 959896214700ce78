"""Quix Streams: exactly once, with its state store."""

from pricing import CONFIG, price
from quixstreams import Application

app = Application(
    broker_address=CONFIG["brokers"],
    consumer_group=CONFIG["group"],
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=CONFIG["commit_ms"] / 1000,
    producer_extra_config={"linger.ms": 50, "partitioner": "murmur2"},
    loglevel="ERROR",
)
frame = app.dataframe(app.topic(CONFIG["input"], value_deserializer="json"))
frame = frame.apply(lambda tick, state: price(tick, state.get, state.set), stateful=True, expand=True)
frame.to_topic(app.topic(CONFIG["output"], value_serializer="json"))

if __name__ == "__main__":
    app.run()
