"""Superseded by `streams.rules.strikes`."""

from streams.rules.strikes import around_strike as around_strike
from streams.rules.strikes import grids_in_use as grids_in_use
from streams.rules.strikes import reference_number as reference_number
