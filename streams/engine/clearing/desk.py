"""The clearing side of one product's engine: it takes the records, and wires the parts together."""

from datetime import date
from typing import Final

from streams.engine.clearing.accounts import Account, Accounts, Held
from streams.engine.clearing.deltas import Deltas
from streams.engine.clearing.exercises import Exercises
from streams.engine.clearing.exposures import Exposures
from streams.engine.clearing.history import Report
from streams.engine.clearing.instructions import Instructions
from streams.engine.clearing.ledger import Ledger
from streams.engine.common.chains import Chains
from streams.engine.common.context import Context, StatePart
from streams.engine.common.verdicts import Verdicts
from streams.engine.settlements.futures import Settlements
from streams.engine.settlements.premiums import MAX_CHAINS_WITH_PREMIUMS, Premiums
from streams.model.errors import BadRecord
from streams.model.instruments import Chain, Future, MiniFuture, Series, month_index
from streams.model.message_types import InstructionDetails
from streams.model.records import MAX_LOTS, Instruction, Position
from streams.model.times import format_time
from streams.rulebook.listing import last_trading_day
from streams.rules.position_limits import LIMITS

# An account is stored as one Kafka record, and so are a chain's deltas.
MAX_POSITIONS_AN_ACCOUNT: Final = 5000


class Clearing:
    def __init__(
        self,
        context: Context,
        chains: Chains,
        settlements: Settlements,
        premiums: Premiums,
        verdicts: Verdicts,
    ) -> None:
        self._context = context
        self._chains = chains
        self._verdicts = verdicts
        self.accounts = accounts = Accounts(context)
        deltas = Deltas(context, premiums, settlements)
        self.exposures = Exposures(context, deltas)
        self._ledger = Ledger(context, accounts, deltas, self.exposures)
        self.exercises = Exercises(context, chains, settlements, accounts, self._ledger)
        self._instructions = Instructions(context, chains, accounts, self.exercises, verdicts)
        self._spot_months: list[int] = []
        self.state_parts: dict[str, StatePart] = {
            "account": accounts,
            "deltas": deltas,
            "exposure": self.exposures,
        }

    def check(self, record: Position, trade_date: date) -> None:
        """Raises `BadRecord` for lots in a contract that has ended, or past a limit of ours."""
        if self.accounts.ties_full() and self.accounts.find(record.account) is None:
            raise BadRecord("too_many", f"{record.product} remembers as many accounts as it has room for")
        if not record.long and not record.short:
            return
        symbol = record.symbol
        now = max(record.ts, self._context.now)
        if self._has_ended(symbol, trade_date) or (
            isinstance(symbol, Series) and self.exercises.is_over(symbol.chain, now)
        ):
            raise BadRecord("contract_ended", f"{symbol.name} has expired, and can hold no position")
        holding = self.accounts.holding(record.account, symbol)
        if holding is None:
            self._check_room(record)
        # The draw passes every short lot of a series, so their number bounds its time.
        if isinstance(symbol, Series) and (interest := self.accounts.by_symbol.get(symbol.name)):
            others = interest.short - (holding.short if holding else 0)
            if others + record.short > MAX_LOTS:
                raise BadRecord("too_many", f"{symbol.name} would have over {MAX_LOTS:,} short lots")

    def _check_room(self, record: Position) -> None:
        accounts, settings, symbol = self.accounts, self._context.settings, record.symbol
        account = accounts.by_name.get(record.account)
        rooms = [(accounts.positions, settings.max_positions, f"{record.product} has positions")]
        if account is None:
            rooms.append((len(accounts.by_name), settings.max_accounts, f"{record.product} has accounts"))
        else:
            rooms.append((len(account.holdings), MAX_POSITIONS_AN_ACCOUNT, "the account has positions"))
        if isinstance(symbol, Series) and symbol.name not in accounts.by_symbol:
            if held := accounts.by_chain.get(symbol.chain):
                rooms.append(
                    (len(held), 2 * settings.max_strikes_per_chain, f"{symbol.chain.name} has series held")
                )
            else:
                rooms.append(
                    (len(accounts.by_chain), MAX_CHAINS_WITH_PREMIUMS, f"{record.product} has chains held")
                )
        for used, most, what in rooms:
            if used >= most:
                raise BadRecord("too_many", f"{what} up to the limit of {most:,}")

    def on_position(self, record: Position) -> None:
        """Follow it with `run_due`, even if it raises `BadRecord` because we know of a later position.

        Such a record still tells which lots a notice was for, and may be the latest to name the owner.
        """
        symbol, name = record.symbol, record.account
        account = self.accounts.find(name) or Account(name, name, name)
        history = account.histories.get(symbol.name)
        since, reported = (history.since, history.reported) if history else (0, 0)
        self._ledger.reassign(account, record)
        if record.ts >= since:
            self._take_position(account, record)
        if record.ts < reported:
            detail = f"the account's position in {symbol.name} is known as of {format_time(reported)}"
            raise BadRecord("stale_position", f"{detail}, and this one is older")

    def _take_position(self, account: Account, record: Position) -> None:
        symbol = record.symbol
        holding = self.accounts.open(account, symbol)
        noticed = holding.exercising
        self._ledger.enter(holding, Report(record.ts, record.long, record.short))
        if isinstance(symbol, Series) and symbol.chain in self.accounts.by_chain:
            self.exercises.note(symbol.chain)
            # A late record can show that a notice had its lots after all, and its evening may have passed.
            for day in holding.exercising.keys() - noticed.keys():
                self.exercises.note(symbol.chain, day)

    def on_instruction(self, notice: Instruction) -> None:
        """Follow it with `run_due`: an early exercise that was on time may arrive after its evening."""
        details = InstructionDetails(
            of="instruction",
            account=notice.account,
            series=notice.series.name,
            action=notice.action,
            quantity=notice.quantity,
            ground=notice.ground,
            approved_by=notice.approved_by,
        )
        self._verdicts.answer(notice.id, details, lambda: self._instructions.take(notice))

    def is_due(self) -> bool:
        """Whether `run_due` would process a chain."""
        return self.exercises.is_due()

    def lacks_limits(self) -> bool:
        """Whether there are positions, and no position limit to hold them against."""
        limits = self._context.spec.position_limits
        return bool(self.accounts.by_name) and all(getattr(limits, name) is None for name in LIMITS)

    def on_series_settlement(self, series: Series) -> None:
        self._ledger.refresh_delta(series)
        self.exposures.flush()

    def on_future_settlement(self, future: Future) -> None:
        """Follow it with `run_due`."""
        for chain in self.accounts.by_chain:
            if future in chain.underlying.legs:
                for series, _ in self.accounts.in_chain(chain):
                    self._ledger.refresh_delta(series)

    def on_roll(self) -> None:
        """Follow it with `run_due`."""
        self.exposures.forget_flat()
        self.accounts.forget_old()
        self._verdicts.forget_notices(self._is_processed)
        for interest in list(self.accounts.by_symbol.values()):
            if self._has_ended(interest.symbol, self._context.trade_date):
                for holding in list(interest.holdings.values()):
                    self._ledger.close(holding)
        self.exercises.replan()
        # The limits themselves may have been amended.
        self.exposures.review_all()

    def run_due(self) -> None:
        self.exercises.run_due()
        if self.accounts.by_name and (spot := self.exposures.spot_months()) != self._spot_months:
            self._spot_months = spot
            self.exposures.review_all()
        self.exposures.flush()

    def restored(self) -> None:
        for account in self.accounts.by_name.values():
            for holding in account.holdings.values():
                self.exposures.add(holding)
                if isinstance(holding.symbol, Series):
                    for day in holding.exercising:
                        self.exercises.note(holding.symbol.chain, day)
        self.exercises.replan()
        self.exposures.restored()

    def _is_processed(self, name: str) -> bool:
        chain = self._context.rulebook.symbols.parse(name, self._context.trade_date.year)
        return isinstance(chain, Chain) and self.exercises.is_over(chain, self._context.now)

    def _has_ended(self, symbol: Held, trade_date: date) -> bool:
        """For what has no final processing here: futures, and options that only count toward limits."""
        context = self._context
        if not isinstance(symbol, Series):
            future = symbol.future if isinstance(symbol, MiniFuture) else symbol
            return future.month < month_index(trade_date.year, trade_date.month)
        if self._chains.find(symbol.chain) is not None:
            return False
        terms = context.spec.options or context.spec.spread_options
        return terms is None or last_trading_day(context.calendar, terms, symbol.chain.month) < trade_date
