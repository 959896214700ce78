"""What a producer that was given up does as it ends is not logged as an error, and our own faults are."""

import asyncio
import gc

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import ProducerFenced
from aiokafka.producer.message_accumulator import MessageAccumulator
from aiokafka.producer.transaction_manager import TransactionManager

from streams.kafka.patches.clients import ignore_abandoned_requests


async def batch_in_flight():
    accumulator, place = MessageAccumulator(None, 1000, 0, 60), TopicPartition("spreads", 0)
    await accumulator.add_message(place, None, b"{}", 1)
    return accumulator, accumulator._pop_batch(place)


async def fenced_while_a_batch_waits_to_go_again():
    accumulator, batch = await batch_in_flight()
    accumulator.reenqueue(batch)
    accumulator.fail_all(ProducerFenced())


async def fenced_before_a_batch_is_put_back():
    accumulator, batch = await batch_in_flight()
    accumulator.fail_all(ProducerFenced())
    asyncio.get_running_loop().call_soon(accumulator.reenqueue, batch)


async def fenced_before_the_first_transaction():
    asyncio.get_running_loop().call_soon(TransactionManager("writer", 1000).fatal_error, ProducerFenced())


async def faults_logged(caplog, handler, event):
    """The kinds of error that the loop logs, other than Kafka's own."""
    caplog.clear()
    asyncio.get_running_loop().set_exception_handler(handler)
    await event()
    await asyncio.sleep(0)
    gc.collect()
    return {record.exc_info[0] for record in caplog.records if record.exc_info} - {ProducerFenced}


@pytest.mark.parametrize(
    ("ending", "fault"),
    [
        (fenced_while_a_batch_waits_to_go_again, KeyError),
        (fenced_before_a_batch_is_put_back, KeyError),
        (fenced_before_the_first_transaction, AttributeError),
    ],
)
async def test_a_failed_producer_logs_nothing_more(caplog, ending, fault):
    assert fault in await faults_logged(caplog, None, ending), "aiokafka has mended this"
    assert await faults_logged(caplog, ignore_abandoned_requests, ending) == set()


async def test_the_same_error_from_other_code_is_logged(caplog):
    async def fail():
        asyncio.get_running_loop().call_soon(lambda: set().remove(1))

    assert KeyError in await faults_logged(caplog, ignore_abandoned_requests, fail)
