"""Each input record, declared once. Times are nanoseconds, and prices millionths of the product's unit.

The parser, the schemas and the reference follow from these classes. A record's `type` is its class's name in
snake case, and its topic is in `topics`. A field's annotation says how its JSON is read, and its `#:` comment
describes it. It may be left out if it has a default or may be None. A bare `str`, such as `product`, is not
in the JSON: it follows from the record's symbol. What concerns several fields is checked by `__post_init__`.
"""

import dataclasses
import re
from dataclasses import dataclass
from datetime import date
from types import NoneType, UnionType
from typing import Annotated, Any, Final, Literal, NamedTuple, Union, get_args, get_origin

from streams.model.errors import BadRecord
from streams.model.instruments import Butterfly, Chain, Future, MiniFuture, Series, Spread
from streams.model.message_types import CommandAction, NoticeAction, Style
from streams.model.prices import ABSENT, format_price
from streams.model.ticks import Name, Price, Size, Time
from streams.model.ticks import Quote as Quote
from streams.model.ticks import Trade as Trade

MAX_LOTS: Final = 10_000_000
MAX_NAME_CHARS: Final = 128
EVERY_PRODUCT: Final = ""
# An order's price with more than six decimals. It is read, so that the order gets a verdict of `off_tick`.
TOO_FINE: Final = -(2**60)

Product = Annotated[str, "product"]
OrderPrice = Annotated[int, "order price"]
Delta = Annotated[int, "delta"]  # millionths
Lots = Annotated[int, range(MAX_LOTS + 1)]
Quantity = Annotated[int, range(1, MAX_LOTS + 1)]
CountsByName = Annotated[dict[str, int], "counts by name"]


class OnlyFor(NamedTuple):
    """Marks a command's field that any other action ignores."""

    action: CommandAction


@dataclass(slots=True)
class TradeCancel:
    """Busts a trade of the same trade date, even one that has yet to arrive."""

    ts: Time  #: When it was busted.
    product: str
    symbol: Future | Spread | Butterfly
    id: Name  #: The trade's.


@dataclass(slots=True)
class Settlement:
    """The daily settlement of a future or a series. A second for the same trade date corrects the first."""

    ts: Time  #: When it happened.
    product: str
    symbol: Future | Series  #: A spread's settlement is worked out from its legs.
    price: Price  #: The settlement price or premium.
    trade_date: date  #: The trade date that it settles: that of `ts`, or an earlier one.
    final: bool = True  #: False for a preliminary price, which never replaces a final or decides an expiry.
    delta: Delta | None = None  #: A series' futures-equivalents for one contract.
    open_interest: Size | None = None  #: Contracts open.
    defines: bool = (
        False  #: True if it is from the exchange's own file, and so is its series' `definition` too.
    )


@dataclass(slots=True)
class Definition:
    """The exchange's word that it lists a series or a chain, whether or not the rulebook foresaw it.

    A series stands for its strike, put and call, and for its chain. What is left out stays as it was.
    """

    ts: Time  #: When it was sent.
    product: str
    symbol: Chain | Series
    underlying: Future | Spread | None  #: What the options are on. It must be what the chain's name says.
    last_trading_day: date | None  #: It replaces the one that rule 01.I gives.
    style: Style | None  #: It replaces the rulebook's.
    globex_code: Name | None  #: The exchange's product code on Globex, for `instruments`.
    clearing_code: Name | None  #: Its product code in clearing, likewise.

    @property
    def chain(self) -> Chain:
        return self.symbol if isinstance(self.symbol, Chain) else self.symbol.chain


@dataclass(slots=True)
class Limit:
    """The futures' daily price limit, which sets the width of premium bands.

    The latest record wins. Its limit can expand, and lapses at the next reset.
    """

    ts: Time  #: When it happened.
    product: str
    symbol: Product | Future
    limit: Price  #: The largest move in a day.
    trade_date: date  #: The first trade date on which it is in force.

    @property
    def future(self) -> Future | None:
        """None if the limit is the whole product's."""
        return self.symbol if isinstance(self.symbol, Future) else None


@dataclass(slots=True)
class Clock:
    """Moves event time on with no tick."""

    ts: Time  #: The time to move to.
    product: Product = EVERY_PRODUCT  #: Whose time moves. Null or absent: every product's.


@dataclass(slots=True)
class Order:
    """An option order to be judged. It has either a premium or a cabinet amount."""

    ts: Time  #: When it happened.
    product: str
    id: Name  #: Names the verdict.
    series: Series
    quantity: Quantity  #: Option contracts.
    premium: OrderPrice | None  #: The premium.
    cabinet: OrderPrice | None  #: A cabinet trade's price, which is in whole dollars or euros a contract.
    account: Name | None  #: With one, the order is checked against its owner's position limits.
    side: Literal["buy", "sell"] | None  #: With an account and no side, it must pass as either.

    def __post_init__(self) -> None:
        if self.is_cabinet == (self.premium is not None):
            reason = "bad_field" if self.is_cabinet else "missing_field"
            raise BadRecord(reason, "an order has either a premium or a cabinet amount")

    @property
    def is_cabinet(self) -> bool:
        return self.cabinet is not None

    @property
    def amount(self) -> int | None:
        """The premium or the cabinet amount; None if it is finer than any tick."""
        amount = self.cabinet if self.is_cabinet else self.premium
        return None if amount == TOO_FINE else amount


@dataclass(slots=True)
class Position:
    """What an account holds in one symbol.

    It replaces the account's position in that symbol, unless that is of a later time: then it is a
    `stale_position` dead letter. The latest `member` and `owner` hold for all of the account's positions in
    the product. Left out, null or blank, they stay as they were, and a new account is its own.
    """

    ts: Time  #: When the account held these lots. Later exercises and assignments are applied to them.
    product: str
    account: Name  #: The account that holds it.
    member: Name | None  #: The account's clearing member.
    #: Whose position limits it counts toward. Name the account itself to end that.
    owner: Name | None
    symbol: Future | MiniFuture | Series
    long: Lots  #: Contracts held long.
    short: Lots  #: Contracts held short.


@dataclass(slots=True)
class Snapshot:
    """Says that the positions before it are a whole book in one product, and closes what they omit.

    It has either `accounts` or `rows`. Its rows are the `position` records of its own `ts` and product that
    came since the account's last snapshot. Where their number is not the one given, it closes nothing, and is
    an `incomplete_snapshot` dead letter.
    """

    ts: Time  #: When the book was held.
    product: Product
    accounts: CountsByName | None  #: For some accounts: the number of rows of each, which may be 0.
    rows: Size | None  #: For the whole firm: the number of rows in all.
    trade_date: date | None  #: The day to which its breaks belong. With none, the calendar day of `ts`.

    def __post_init__(self) -> None:
        if (self.accounts is None) == (self.rows is None):
            reason = "missing_field" if self.rows is None else "bad_field"
            raise BadRecord(reason, "a snapshot has either accounts, or for the whole firm rows")


@dataclass(slots=True)
class Fill:
    """One of an account's own trades. It moves the position once, however often it is sent."""

    ts: Time  #: When it was traded. A later position is taken to include it.
    product: str
    id: Name  #: Tells it from the account's other fills in the symbol.
    account: Name  #: The account that traded.
    symbol: Future | MiniFuture | Series  #: Send a spread as its legs.
    side: Literal["buy", "sell"]  #: A buy first reduces short lots, and a sale long ones.
    quantity: Quantity  #: Contracts.


@dataclass(slots=True)
class FillCancel:
    """Takes a fill back, even one that has yet to arrive."""

    ts: Time  #: When it was cancelled. A later position is taken to be without the fill.
    product: str
    id: Name  #: The fill's.
    account: Name  #: The fill's.
    symbol: Future | MiniFuture | Series


@dataclass(slots=True)
class Instruction:
    """An exercise notice, a contrary instruction, or a correction of either."""

    ts: Time  #: When it was given, for the deadlines. It is for the lots held then, and ends with them.
    product: str
    id: Name  #: Names the verdict.
    account: Name  #: The account that is long the series.
    series: Series
    #: `abandon` cancels automatic exercise, or takes back a notice to exercise. A European option takes
    #: `exercise` only on its last trading day, and `abandon` before it too.
    action: NoticeAction
    quantity: Quantity  #: Option contracts.
    #: For a correction: `clerical_error`, `unreconciled` or `extraordinary`. Any other gets `bad_ground`.
    ground: Name | None
    approved_by: Name | None  #: For a correction: who approved it.


@dataclass(slots=True)
class Assignment:
    """The short lots of one series that the clearing house assigned to us on one day.

    Records add up. One that repeats all of an earlier record but its `quantity` corrects that record.
    """

    ts: Time  #: When it was sent. Its lots count from the processing of `trade_date`, whenever it arrives.
    product: str
    id: Name  #: Names the verdict.
    series: Series
    quantity: Lots  #: Option contracts. 0 says that none was assigned.
    trade_date: date  #: The day of exercise.
    account: Name | None  #: The account that was assigned. With none, the lots are drawn among the shorts.
    member: Name | None  #: With no account, the clearing member among whose accounts the lots are drawn.


class Action(NamedTuple):
    """What a command's action does, as `strikeline ctl` shows it, and which of `Command`'s fields it uses."""

    help: str
    example_flags: str
    needs: tuple[str, ...] = ()
    may_have: tuple[str, ...] = ()


ACTIONS: Final = {
    "list_strike": Action(
        "List a strike at once.\n\nIt must be on the chain's grid, and may be outside the usual range.",
        "--chain CSO.ZWH27-ZWK27 --strike -45",
        needs=("chain", "strike"),
    ),
    "withdraw_strike": Action(
        "Withdraw pending strikes.\n\nTakes all of the product's, or only those that --chain and --strike"
        " name, with their copies in other chains. A strike that is listed cannot be withdrawn.",
        "--product ZC --strike -3",
        may_have=("chain", "strike"),
    ),
    "delist_strike": Action(
        "Delist a strike or a range.\n\nWith --through it takes all or none. No strike may be in the range"
        " that has to be listed, or have open interest; in an option month that must be known of each put and"
        " call. A spread's strikes take their free copies in other chains with them.",
        "--chain CSO.ZWH27-ZWK27 --strike -1 --through 298",
        needs=("chain", "strike"),
        may_have=("through",),
    ),
    "set_reference": Action(
        "Set the reference price of rule 14A01.E.\n\nLadders follow it from the next roll.",
        '--product ZW --price "612\'4"',
        needs=("price",),
    ),
    "halt": Action(
        "Halt a product (Rule 701).\n\nOrders are refused until `resume`. The clock runs on.", "--product ZW"
    ),
    "resume": Action("Lift a product's halt.", "--product ZW"),
    "not_open": Action(
        "Declare that the futures did not open on an expiry day.\n\nUnder rule 14Q01.I.2 that day's chains"
        " expire on the next business day, and the day is closed to orders.",
        "--product WEU --date 2027-02-19",
        needs=("date",),
    ),
    "set_expiry": Action(
        "Move a chain's last trading day.\n\nThe new day must be a business day whose close is still to"
        " come, and on which the futures still trade.",
        "--chain OZWH27 --date 2027-02-22",
        needs=("chain", "date"),
    ),
    "confirm_settlement": Action(
        "Vouch for a suspect settlement, which is then used.\n\nCheck it with the exchange first: what it"
        " lists and exercises cannot be undone. With no --symbol, it confirms all the product's of that date."
        " With --price, it confirms no other price.",
        "--symbol ZWH27 --date 2027-02-19 --price 712.5",
        needs=("date",),
        may_have=("symbol", "price"),
    ),
}


@dataclass(slots=True)
class Command:
    """An operator's command to one product."""

    ts: Time  #: When it was given.
    product: Product
    id: Name  #: Names the verdict.
    operator: Name  #: Who gave it. The verdict repeats this; Strikeline does not authenticate it.
    action: CommandAction  #: What to do.
    chain: Chain | None  #: For `withdraw_strike`, none means every chain.
    strike: Price | None  #: For `withdraw_strike`, none means every pending strike.
    #: For `set_reference`, the reference price of 14A01.E. For `confirm_settlement`, the price that the
    #: suspect must have.
    price: Price | None
    #: For `confirm_settlement`, the settlement's trade date. For `not_open`, the day on which the futures did
    #: not open. For `set_expiry`, the new last trading day.
    date: date | None
    #: None means every suspect settlement of `date`.
    symbol: Annotated[Future | Series | None, OnlyFor("confirm_settlement")]
    #: The top of a range that begins at `strike`, with both ends included. None means that strike alone.
    through: Annotated[Price | None, OnlyFor("delist_strike")]

    def __post_init__(self) -> None:
        for name in ACTIONS[self.action].needs:
            if getattr(self, name) is None:
                raise BadRecord("missing_field", f"{name} is missing")
        if self.through is not None and self.strike is not None and self.through < self.strike:
            through, strike = format_price(self.through), format_price(self.strike)
            raise BadRecord("bad_price", f"through {through} is below strike {strike}")


Record = (
    Quote | Trade | TradeCancel | Settlement | Definition | Limit | Clock | Order | Command
    | Position | Snapshot | Fill | FillCancel | Instruction | Assignment
)  # fmt: skip
TYPE_OF_RECORD: Final[dict[Any, str]] = {
    each: re.sub("(?<=.)(?=[A-Z])", "_", each.__name__).lower() for each in get_args(Record)
}
RECORD_TYPES: Final[dict[str, Any]] = {kind: each for each, kind in TYPE_OF_RECORD.items()}


def definition_in(record: Record) -> Definition | None:
    """The definition that a record is, or implies."""
    if type(record) is Settlement and record.defines and isinstance(record.symbol, Series):
        return Definition(record.ts, record.product, record.symbol, None, None, None, None, None)
    return record if type(record) is Definition else None


class Field(NamedTuple):
    """A field of a record's JSON. `forms` is what it may be: a class, a `Literal`, or an alias's mark."""

    name: str
    forms: tuple[Any, ...]
    required: bool
    default: object
    only_for: str | None


def fields_of(record: Any) -> list[Field]:
    found = []
    for each in dataclasses.fields(record):
        hint, only_for = each.type, None
        if get_origin(hint) is Annotated and isinstance(mark := get_args(hint)[1], OnlyFor):
            hint, only_for = get_args(hint)[0], mark.action
        options = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
        forms = tuple(get_args(one)[1] if get_origin(one) is Annotated else one for one in options)
        default = None if each.default in (dataclasses.MISSING, ABSENT) else each.default
        if forms != (str,):
            required = each.default is dataclasses.MISSING and NoneType not in forms
            given = tuple(form for form in forms if form is not NoneType)
            found.append(Field(each.name, given, required, default, only_for))
    return found
