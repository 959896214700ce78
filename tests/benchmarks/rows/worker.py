"""Through a real worker: one product's verdicts while another has its last trading day, and orders."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import quantiles

import orjson
from confluent_kafka import Producer, TopicPartition

from tests.benchmarks.contenders import OURS, WATCHED, running, topics
from tests.benchmarks.large_book import SERIES, LargeBook, records
from tests.benchmarks.market import partition, publish
from tests.benchmarks.throughput import reader
from tests.benchmarks.width import Row

P99 = "Corn's verdicts through wheat's last day, p99"
LONGEST_HOLD = "The longest that the loop is held on that day, with the loading and the next roll"
_CORN_RATE = 200
_WITHIN_S = 300


@contextmanager
def verdicts(brokers, prefix, product):
    """Yields a consumer that is at the end of the product's verdicts."""
    with reader(brokers, **{"isolation.level": "read_committed"}) as consumer:
        place = TopicPartition(prefix + "verdicts", partition(product))
        place.offset = consumer.get_watermark_offsets(place, timeout=30)[1]
        consumer.assign([place])
        yield consumer


def send(brokers, prefix, part):
    for topic in dict.fromkeys(topic for topic, _ in part):
        publish(brokers, prefix + topic, [("ZW", payload) for each, payload in part if each == topic])


def play(brokers, prefix, part):
    """Sends wheat's records, and returns once all that follows from them is committed."""
    marker = {"type": "order", "id": f"after {time.time_ns()}", "ts": orjson.loads(part[-1][1])["ts"]}
    marker |= {"series": SERIES[0], "quantity": 1, "premium": 1}
    with verdicts(brokers, prefix, "ZW") as consumer:
        send(brokers, prefix, part)
        send(brokers, prefix, [("orders", orjson.dumps(marker))])
        while (verdict := consumer.poll(_WITHIN_S)).key() != marker["id"].encode():
            assert not verdict.error()


def corn_delays(brokers, prefix, is_over):
    """Milliseconds from when each of a steady flow of orders was due until a consumer has its verdict."""
    producer = Producer({"bootstrap.servers": brokers, "linger.ms": 0, "socket.nagle.disable": True})
    producer.list_topics(prefix + "orders", timeout=30)  # or the first order would wait for that
    order = {"type": "order", "ts": "2027-02-19T16:00:00Z", "series": "OZCH27 C450", "quantity": 1}
    with verdicts(brokers, prefix, "ZC") as consumer:
        sent, delays, began = 0, [], time.monotonic()
        while not is_over() or len(delays) < sent:
            while not is_over() and (due := began + sent / _CORN_RATE) < time.monotonic():
                payload = orjson.dumps(order | {"id": repr(due), "premium": 10})
                producer.produce(prefix + "orders", payload, "ZC", partition("ZC"))
                sent += 1
            producer.poll(0)
            answers = consumer.consume(1000, 0.001)
            delays += [1000 * (time.monotonic() - float(each.key())) for each in answers]
            assert time.monotonic() - began < _WITHIN_S
    producer.flush()
    return delays


def last_day(accounts, brokers):
    """Each part of wheat's day is sent as soon as the last is done, so the worker is never at rest."""
    book = LargeBook(accounts, seed=accounts)
    morning = [book.opening(), book.load()]
    day = [book.changes(60), book.crossings(10), book.option_settlements(), book.final_settlement()]
    day.append(book.final_processing())
    with topics(brokers) as prefix, running(WATCHED, brokers, prefix) as worker, ThreadPoolExecutor() as pool:

        def corn_during(parts):
            wheat = pool.submit(lambda: [play(brokers, prefix, part) for part in parts])
            delays = corn_delays(brokers, prefix, wheat.done)
            wheat.result()
            return delays

        holds = Path(worker.cwd(), "holds")
        corn_during(morning[:1])  # not counted: the worker starts, and first writes to each partition
        holds.write_text("0\n")
        corn_during(morning[1:])
        delays = corn_during(day)
        play(brokers, prefix, records("2027-02-22 06:00", "clock", [{"product": "ZW"}]))
        longest = max(map(float, holds.read_text().split()))
    return {P99: quantiles(delays, n=100, method="inclusive")[98], LONGEST_HOLD: 1000 * longest}


def orders_a_second(count, brokers, *, with_accounts):
    """By the worker's CPU time, on a backlog that it finds when it wakes."""
    book = LargeBook(1000, seed=count)
    orders = book.orders(count, with_accounts=with_accounts)
    with topics(brokers) as prefix, running(OURS, brokers, prefix) as worker:
        for part in (book.opening(), book.load()):
            play(brokers, prefix, part)
        with verdicts(brokers, prefix, "ZW") as consumer:
            worker.suspend()
            send(brokers, prefix, orders)
            began, answered = sum(worker.cpu_times()[:2]), 0
            worker.resume()
            while answered < count:
                answers = consumer.consume(min(10_000, count - answered), 30)
                assert answers, "the worker has stopped"
                answered += len(answers)
            return count / (sum(worker.cpu_times()[:2]) - began)


ROWS = [
    Row(P99, "ms", "at most 100", 1000, "accounts", last_day, kafka=True),
    Row(LONGEST_HOLD, "ms of CPU", "at most 50", 1000, "accounts", last_day, kafka=True),
    *(
        Row(name, "a second", "50,000", 50_000, "orders", partial(orders_a_second, with_accounts=named), True)
        for name, named in (("Orders through a worker", False), ("Orders that name an account", True))
    ),
]
