"""Superseded by `streams.engine.snapshot`."""

from streams.engine.snapshot import check_rule_set as check_rule_set
