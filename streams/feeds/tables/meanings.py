"""What a table's cells show and its titles do not: the columns that change a row's meaning, and its kind."""

import re
import shlex
from typing import Final

from streams.feeds.tables.contracts import read_month
from streams.feeds.tables.numbers import is_blank
from streams.feeds.tables.table import Example, Table
from streams.feeds.tables.times import find_zone
from streams.feeds.tables.vocabulary import AMENDED, CLEARED, COLUMNS, MARKS, MEANINGS, RIGHTS, SIGNS, phrase
from streams.model.errors import quoted

_NAME_TIME: Final = "if a column has the time, give --columns time=NAME"
_EVENTS: Final = frozenset(("bid", "ask", "settlement", "preliminary", "statistic"))


def settle_columns(table: Table) -> None:
    """Gives the table's layout the roles that the cells show. Raises `FeedError`."""
    layout, columns = table.layout, table.layout.columns
    _drop_misnamed(table)
    for place in range(len(layout.header.names)):
        if layout.is_unused(place) and table.said(place) and (role := _role_of(table, place)):
            _adopt(table, place, role)
    for place in layout.unused:
        name, afternoon = layout.header.names[place], table.said(place).get("pm")
        if name in COLUMNS["levels"]:
            columns.setdefault("level", place)
        if name in ("ampm", "meridiem", "") and afternoon and layout.has("time") and not layout.has("settle"):
            cause = "is in a column apart from its time; join the two, or if the hours run to 23"
            table.ask_to_ignore(place, *afternoon, cause)
    for role in MARKS:
        if table.says(role).keys() & (RIGHTS if role == "type" else {"call", "put"}):
            columns.setdefault("right", columns[role])
    if layout.has("account") and not layout.has("side") and table.says("type").keys() & {"buy", "sell"}:
        columns["side"] = columns.pop("type")
    marks = table.says(*MARKS).keys()
    layout.held = layout.has("account", "size") and bool(marks & {"long", "short", "l"})
    layout.assigns = "assigned" in marks and not marks & {"trade", "buy", "sell", "b", "s"}
    if layout.repeated:
        table.refuse(f"two columns are named {layout.repeated[0]}; give --columns one's position")
    if layout.clearing_kind:
        _check_quantity(table)


def _drop_misnamed(table: Table) -> None:
    """Takes back the roles that a title gave, and the cells or the other columns do not bear out."""
    layout, given = table.layout, table.layout.header.given
    # One of the two alone is no count of lots, but it may be a flag.
    wrong = [role for role in ("long", "short") if not layout.has("long", "short") and role not in given]
    is_empty = not table.words(0)
    # With no rows at all, as on a day with no fills, the titles must say what the table is.
    wrong += [role for role in ("side", "status") if not (table.says(role) or is_empty)]
    # Beside a quantity, a column called Position may say Long or Short.
    said = table.says("net") if layout.has("account", "size") and "net" not in given else {}
    if said.keys() & SIGNS and not any(map(str.isdigit, said)):
        wrong.append("net")
    # Beside a time that is titled as UTC, an offset is only that of the exchange.
    if "zone" not in given and find_zone(layout.title("time"))[0]:
        wrong.append("zone")
    for role in wrong:
        layout.columns.pop(role, None)


def _role_of(table: Table, place: int) -> str | None:
    layout, said, marks = table.layout, table.said(place).keys(), table.says(*MARKS).keys()
    words = [word for word in table.words(place) if not is_blank(word)]
    is_positions = layout.clearing_kind == "positions"
    if not is_positions and _marks_preliminary(table, place):
        return "status"
    if said <= RIGHTS | {"f"} and layout.has("strike") and not marks & RIGHTS:
        return None if table.says("right") else "right"
    if all(word[: 1 if layout.has("symbol") else 3].isalpha() and read_month(word) for word in words):
        return None if layout.has("month") else "month"
    if all(re.match(r"UTC|GMT|\w+/|[CE][SD]T$", word) and find_zone(word)[0] for word in words):
        return None if layout.has("zone") or find_zone(layout.title("time"))[0] else "zone"
    unsigned = layout.has("account") and layout.first("size", "net") and not layout.has("long", "short")
    if unsigned and not marks & SIGNS and _is_side(table, place):
        return "side"
    if "assigned" in said and layout.has("account", "size") and not layout.first("net", "long"):
        return "status" if layout.has("type") else "type"
    if said & AMENDED or (is_positions and "total" in said and len(said) > 1):
        return "status"
    if is_positions or layout.has("settle"):
        return None
    if said == {"a", "b", "t"} and not layout.first("bid", "ask"):
        return "type"
    # Beside a bid and an ask, or beside the word trade, these say where a trade was done.
    placed = layout.first("bid", "ask") or "trade" in table.says("type")
    events = said & (_EVENTS - {"bid", "ask"} if placed else _EVENTS)
    if not events or said in ({"settlement"}, {"statistic"}):
        return None
    return "type" if said & {"trade", "settlement"} or not said & {"bid", "ask"} else "side"


def _marks_preliminary(table: Table, place: int) -> bool:
    said, name = table.said(place).keys(), table.layout.header.names[place]
    if re.search(r"vol|interest|^oi", name):
        return False
    if "p" in said and said <= {"p", "f"}:
        return bool(re.search(r"settle|prelim|final", name)) and "option" not in name
    says_only_that = said <= {"preliminary", "final", *CLEARED}
    return "preliminary" in said and (table.layout.has("settle") or says_only_that)


def _is_side(table: Table, place: int) -> bool:
    """Whether it says long or short. A stray word spoils only its own row, and turns no short long."""
    header, said = table.layout.header, table.said(place)
    held, stray = said.keys() & SIGNS, said.keys() - SIGNS
    if header.names[place] in ("long", "short") and any(map(str.isdigit, table.words(place))):
        if table.layout.has("net") or stray:
            return False
        cause = f"may be a flag or a number of lots; give {table.flag('side', place)} for a flag"
        table.ask_to_ignore(place, *min(said.values()), f"{cause}, or if the quantity has its own sign")
    if "total" in stray:
        return False
    return not stray or bool(held & {"long", "short"}) or (len(held) > 1 and len(stray) == 1)


def _adopt(table: Table, place: int, role: str) -> None:
    layout = table.layout
    if table.says(role).keys() & {*SIGNS, *_EVENTS, *AMENDED, *RIGHTS} or role in layout.header.given:
        cause = f"may be the row's {role}, which {layout.title(role)} gives too; to leave one out"
        table.ask_to_ignore(place, *min(table.said(place).values()), cause)
    layout.columns[role] = place


def _check_quantity(table: Table) -> None:
    """Asks unless the quantity is surely in contracts, and surely shows which rows are short or sold."""
    layout, header, kind = table.layout, table.layout.header, table.layout.clearing_kind
    for role in layout.lots:
        if role not in header.given and phrase("grain").search(title := layout.title(role)):
            cause = f"{quoted(title)} is an amount of grain, and positions are counted in contracts"
            table.refuse(f"{cause}; divide it by the contract's size, and take the unit out of its title")
    if kind == "assignments" or layout.held or "size" not in layout.lots:
        return
    flag = table.flag("net", "size")
    as_held = f"fills are not what an account holds; if these rows are open positions, give {flag}"
    has_minus = any(re.search("[-\u2212(]", word) for word in table.words(layout.columns["size"]))
    if kind == "fills" and (has_minus or layout.has("side") or "id" in header.given):
        return
    for meaning, example in table.says(*MARKS).items():
        if kind == "positions" and meaning in SIGNS:
            table.ask(*example, f"may mark a fill, and {as_held}. Fills need a column of ids or of prices")
    for place, name in enumerate(header.names):
        if place not in header.ignored and phrase("of_fills").fullmatch(name):
            advice = "if they are fills, give --columns id=NAME, and side=NAME unless sales have a minus"
            table.refuse(f"the column {quoted(header.cells[place])} may mark fills, and {as_held}; {advice}")
    for place in () if has_minus else layout.unused:
        sold = [(line, word) for word, line in table.words(place).items() if re.search("[1-9]", word)]
        if sold and MEANINGS.get(header.names[place]) == "sell":
            cause = "may be short lots, as no quantity has a sign; give shorts a minus"
            table.ask_to_ignore(place, *sold[0], f"{cause}, or if all these positions are long")


def kind_of(table: Table, timings: dict[str, Example]) -> str:
    """What the table holds. Raises `FeedError` if its rows are not timed as that kind must be.

    `timings` has the first row of each sort: `timed`, `midnight`, only a `date`, `no date`, `unread`
    and the `second bar` of a day.
    """
    layout, kind = table.layout, table.layout.clearing_kind or _market_kind(table, timings)
    is_timed = timings.keys() & {"timed", "midnight"} or table.file.options.positions_time
    is_dated = layout.first("date", "time")
    if kind == "positions" and not is_timed and ("date" in timings or not is_dated):
        cause, day = ("dates but no time of day", "") if is_dated else ("no date or time", "YYYY-MM-DD ")
        table.refuse(
            f"these positions have {cause}; give --positions-time {shlex.quote(f'{day}before-open')} for"
            f" the start of their day, --positions-time {shlex.quote(f'{day}after-processing')} if they"
            f" include its exercises and assignments, or --positions-time {shlex.quote(f'{day}HH:MM')}"
        )
    if kind == "fills" and timings and "timed" not in timings:
        advice = f"{_NAME_TIME}, or if they are open positions, give {table.flag('net', 'size')}"
        table.refuse(f"these rows are fills, with no time of day, and not what is held; {advice}")
    if kind == "assignments" and not (layout.has("date") or table.fixed["date"]):
        table.refuse("these assignments have no trade date; give --columns date=NAME")
    if kind == "fills" or (kind == "ticks" and layout.first("price", "last")):
        _check_codes(table)
    return kind


def _market_kind(table: Table, timings: dict[str, Example]) -> str:
    layout, price = table.layout, table.layout.first("price", "last")
    if layout.is_daily or ("timed" not in timings and not layout.first("bid", "ask", "size")):
        return "settlements"
    if "timed" in timings and layout.has("high") and not layout.first("bid", "ask"):
        if example := timings.get("second bar"):
            table.ask(*example, "is a second bar of its day; such bars are neither trades nor settlements")
        cause = "has a time of day, so these may be intraday bars, which are neither trades nor settlements"
        table.ask(*timings["timed"], f"{cause}; if they are daily, give {table.flag('settle', price)}")
    if timings.keys() & {"timed", "midnight"} or not timings:
        return "ticks"
    if "date" in timings:
        advice = f" for settlements, give {table.flag('settle', price)};" if price else ""
        table.refuse(f"ticks need a time of day, and these rows have only dates;{advice} {_NAME_TIME}")
    if example := timings.get("no date"):
        table.ask(*example, "has no date, like every row; if a column has it, give --columns date=NAME")
    cause = "cannot be read as a time such as 2027-01-04 13:20:00, nor can any other row's"
    return table.ask(*timings["unread"], f"{cause}; {_NAME_TIME}")


def _check_codes(table: Table) -> None:
    """Asks about a code that we do not know in a column such as `Correction`, since it may cancel a trade."""
    layout, known = table.layout, {*CLEARED, "ok", "buy", "bid", "ask", "put"}
    # A fill whose status is unknown is a dead letter.
    status = [layout.columns["status"]] if layout.has("status") and not layout.clearing_kind else []
    for place in (at for at in (*layout.unused, *status) if layout.header.names[at] in COLUMNS["codes"]):
        for meaning, example in table.said(place).items():
            if (len(meaning) < 4 or meaning.isdigit()) and meaning.strip("0") and meaning not in known:
                advice = "write Cancelled for those that do and clear the rest, or if none does"
                table.ask_to_ignore(place, *example, f"is a code that may cancel a trade; {advice}")
