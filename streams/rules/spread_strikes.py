"""Superseded by `streams.rules.strikes`."""

from streams.rules.strikes import SpreadLadder as SpreadLadder
