"""A `TypedDict` for each message. docs/reference/fields.md describes their fields.

A field that is marked `Added` is missing from a message that a worker wrote before the field existed.
"""

from streams.model.message_types import *  # noqa: F403
