"""Moved to `layout`."""

from streams.kafka.layout import topic_config as topic_config
