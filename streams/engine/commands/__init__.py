"""Operators' commands. Each gets a verdict that names the operator."""

from streams.engine.commands.dispatch import Commands
from streams.engine.commands.strikes import StrikeCommands
from streams.engine.commands.trading import TradingCommands

__all__ = ["Commands", "StrikeCommands", "TradingCommands"]
