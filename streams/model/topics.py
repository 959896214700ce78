"""Topic names, without their prefix, and what belongs on each."""
# Compiled with mypyc.

from typing import Final

TICKS: Final = "ticks"
COMMANDS: Final = "commands"
CLEARING: Final = "clearing"
ORDERS: Final = "orders"

# Records with the same time are taken in this order: the market, then what acts on it.
INPUT_TOPICS: Final = (TICKS, COMMANDS, CLEARING, ORDERS)

TOPIC_OF_TYPE: Final = {
    "quote": TICKS,
    "trade": TICKS,
    "settlement": TICKS,
    "limit": TICKS,
    "clock": TICKS,
    "order": ORDERS,
    "position": CLEARING,
    "instruction": CLEARING,
    "command": COMMANDS,
}

SPREADS: Final = "spreads"
STRIKES: Final = "strikes"
LADDERS: Final = "ladders"
BANDS: Final = "bands"
STATUS: Final = "status"
VERDICTS: Final = "verdicts"
EXERCISES: Final = "exercises"
EXPOSURES: Final = "exposures"
DEAD_LETTERS: Final = "dead-letters"
FUTURES: Final = "futures"
OUTLOOK: Final = "outlook"
PREMIUMS: Final = "premiums"

# A worker runs without these if they are missing, or if it may not write to them.
OPTIONAL_TOPICS: Final = (FUTURES, OUTLOOK, PREMIUMS)

OUTPUT_TOPICS: Final = (
    SPREADS,
    STRIKES,
    LADDERS,
    BANDS,
    STATUS,
    VERDICTS,
    EXERCISES,
    EXPOSURES,
    DEAD_LETTERS,
    *OPTIONAL_TOPICS,
)
COMPACTED_TOPICS: Final = frozenset({SPREADS, LADDERS, BANDS, STATUS, EXPOSURES, *OPTIONAL_TOPICS})

STATE: Final = "state"
