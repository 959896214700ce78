"""Superseded by `streams.rules.strikes`."""

from streams.rules.strikes import nearest_multiple as nearest_multiple
from streams.rules.strikes import strikes_around as strikes_around
