"""Faust's app, less the parts that a worker does not use."""

import logging

import faust
from faust.app import base


class BareApp(faust.App):
    logger = logging.getLogger("faust.app")

    class BootStrategy(base.BootStrategy):
        enable_kafka_producer = False  # each partition has its own
        enable_web = False
        enable_sensors = False

    async def on_first_start(self) -> None:
        """Faust would make folders for tables, and there are none."""
