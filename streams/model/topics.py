"""The one table of topics. Their configs, their ACLs, the AsyncAPI file and the reference follow from it."""
# Compiled with mypyc.

from typing import Final, Literal, NamedTuple

TICKS: Final = "ticks"
COMMANDS: Final = "commands"
CLEARING: Final = "clearing"
ORDERS: Final = "orders"
SPREADS: Final = "spreads"
STRIKES: Final = "strikes"
LADDERS: Final = "ladders"
BANDS: Final = "bands"
STATUS: Final = "status"
VERDICTS: Final = "verdicts"
EXERCISES: Final = "exercises"
EXPOSURES: Final = "exposures"
POSITIONS: Final = "positions"
BREAKS: Final = "breaks"
DEAD_LETTERS: Final = "dead-letters"
FUTURES: Final = "futures"
OUTLOOK: Final = "outlook"
PREMIUMS: Final = "premiums"
INSTRUMENTS: Final = "instruments"
STATE: Final = "state"
JOURNAL: Final = "journal"
TERMS: Final = "terms"
WORKER_TERMS: Final = "worker-terms"


class Topic(NamedTuple):
    role: Literal["input", "output", "state"]
    # The last message of each key (compaction), every message for a week, or every message for good.
    keeps: Literal["latest", "week", "all"]
    about: str
    # The `type` of each record or message on the topic, with what its Kafka key is.
    carries: dict[str, str]
    names_accounts: bool = False
    # Nothing else says what it says, so a retention that would delete from it is refused.
    irreplaceable: bool = False


# By name, without the prefix. Records with the same time are taken in this order of the inputs: the market,
# then what acts on it.
TOPICS: Final = {
    TICKS: Topic(
        "input",
        "week",
        "Market data and the clock.",
        dict.fromkeys(
            ("quote", "trade", "trade_cancel", "settlement", "definition", "limit", "clock"), "<product>"
        ),
    ),
    COMMANDS: Topic("input", "all", "Operators' commands.", {"command": "<product>"}),
    CLEARING: Topic(
        "input",
        "all",
        "Positions, fills, exercise notices and assignments.",
        dict.fromkeys(
            ("position", "snapshot", "fill", "fill_cancel", "instruction", "assignment"), "<product>"
        ),
        names_accounts=True,
    ),
    ORDERS: Topic(
        "input", "week", "Option orders to be judged.", {"order": "<product>"}, names_accounts=True
    ),
    SPREADS: Topic(
        "output",
        "latest",
        "Calendar spread prices, and the legs that they imply.",
        {"spread": "<spread>", "implied_leg": "<future>@<spread>"},
    ),
    STRIKES: Topic(
        "output", "all", "Each change to a chain's strikes.", {"strikes": "<chain>"}, irreplaceable=True
    ),
    LADDERS: Topic("output", "latest", "Each chain's strikes in full.", {"ladder": "<chain>"}),
    BANDS: Topic("output", "latest", "The premiums at which each series may trade.", {"band": "<series>"}),
    STATUS: Topic(
        "output",
        "latest",
        "Each chain's phase and session, and each product's heartbeat.",
        {"status": "<chain>", "heartbeat": "<product>"},
    ),
    VERDICTS: Topic(
        "output",
        "week",
        "The answer to every order, instruction, assignment and command.",
        {"verdict": "<id>"},
        names_accounts=True,
    ),
    EXERCISES: Topic(
        "output",
        "all",
        "Exercises, assignments and lapses.",
        {
            "exercise": "<account>",
            "assignment": "<account>",
            "lapse": "<account>",
            "unassigned": "<series>",
            "pending_assignment": "<account>",
            "assignment_reversed": "<account>",
            "corrected_outcome": "<account>",
        },
        names_accounts=True,
        irreplaceable=True,
    ),
    EXPOSURES: Topic(
        "output",
        "latest",
        "Each owner's holdings against the position limits.",
        {"exposure": "<owner>/<product>"},
        names_accounts=True,
    ),
    POSITIONS: Topic(
        "output",
        "latest",
        "What we believe each account holds.",
        {"position": "<account>/<symbol>"},
        names_accounts=True,
    ),
    BREAKS: Topic(
        "output",
        "all",
        "Where a snapshot of positions differed from what we believed.",
        {"break": "<account>"},
        names_accounts=True,
    ),
    DEAD_LETTERS: Topic(
        "output", "week", "Records that were refused.", {"dead_letter": "<reason>"}, names_accounts=True
    ),
    FUTURES: Topic(
        "output", "latest", "Each future's prices, limits and settlement estimate.", {"future": "<future>"}
    ),
    OUTLOOK: Topic(
        "output",
        "latest",
        "What a chain's expiry would do at the price so far.",
        {"outlook": "<chain>", "projection": "<account>/<product>"},
        names_accounts=True,
    ),
    PREMIUMS: Topic("output", "latest", "Each chain's latest option settlements.", {"premiums": "<chain>"}),
    INSTRUMENTS: Topic(
        "output", "latest", "The terms of each future, spread and chain.", {"instrument": "<symbol>"}
    ),
    STATE: Topic(
        "state",
        "latest",
        "The workers' own state. Its form may change with any release; nothing else should read or write it.",
        {},
        names_accounts=True,
        irreplaceable=True,
    ),
    JOURNAL: Topic(
        "state",
        "week",
        "What each transaction did, with a checkpoint of the state at each roll. `archive` copies it.",
        {},
        names_accounts=True,
    ),
    TERMS: Topic(
        "state", "latest", "The prefix's terms, for the commands. It has no exemption and no secret.", {}
    ),
    WORKER_TERMS: Topic(
        "state",
        "all",
        "Every change of the prefix's terms, whole. Only workers should read it.",
        {},
        names_accounts=True,
        irreplaceable=True,
    ),
}

INPUT_TOPICS: Final = tuple(name for name, topic in TOPICS.items() if topic.role == "input")
OUTPUT_TOPICS: Final = tuple(name for name, topic in TOPICS.items() if topic.role == "output")
COMPACTED_TOPICS: Final = frozenset(name for name in OUTPUT_TOPICS if TOPICS[name].keeps == "latest")
TOPIC_OF_TYPE: Final = {kind: name for name in INPUT_TOPICS for kind in TOPICS[name].carries}
TOPIC_OF_MESSAGE: Final = {kind: name for name in OUTPUT_TOPICS for kind in TOPICS[name].carries}
