"""Moved."""

from streams.cli.summary import column_lines as column_lines
from streams.cli.summary import skipped_lines as skipped_lines
