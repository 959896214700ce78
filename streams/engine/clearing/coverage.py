"""Which holders of expiring options no snapshot or position has covered lately."""

from streams.engine.clearing.accounts import Accounts
from streams.engine.common.chains import ChainState
from streams.model.instruments import Chain, Series


class Coverage:
    """Counts the holders of expiring options whose positions are old. It looks again only at what changed."""

    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts
        self._asked: tuple[set[Chain], int] = (set(), 0)
        self._uncovered: set[str] = set()

    def count_uncovered(self, expiring: list[ChainState], since: int) -> int:
        accounts, chains = self._accounts, {state.chain for state in expiring}
        names = accounts.take_touched()
        if self._asked != (chains, since):
            self._asked, self._uncovered = (chains, since), set()
            names = {
                name for chain in chains for _, held in accounts.in_chain(chain) for name in held.holdings
            }
        self._uncovered -= names
        for account in filter(None, map(accounts.by_name.get, names if chains else ())):
            held = (each.symbol for each in account.holdings.values())
            if account.covered_at < since and any(isinstance(s, Series) and s.chain in chains for s in held):
                self._uncovered.add(account.name)
        return 0 if accounts.snapshot_time() >= since else len(self._uncovered)
