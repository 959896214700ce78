"""Which holders of expiring options no snapshot or position has covered lately."""
# Compiled with mypyc.

from streams.engine.clearing.accounts import Accounts
from streams.engine.common.chains import ChainState
from streams.model.pauses import pause


class Coverage:
    """Counts the holders of expiring options whose positions are old. It looks again only at what changed."""

    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts
        self._asked: tuple[set[str], int] = (set(), 0)
        self._uncovered: set[str] = set()

    def count_uncovered(self, expiring: list[ChainState], since: int) -> int:
        accounts, chains = self._accounts, {state.name for state in expiring}
        if self._asked != (chains, since):
            self._asked = chains, since
            accounts.touched.update(accounts.by_name)
        names, accounts.touched = accounts.touched, set()
        self._uncovered -= names
        for name in names:
            pause()
            if chains and accounts.account(name).covered_at < since:
                held = {symbol.partition(" ")[0] for symbol in accounts.by_name.get(name, {})}
                self._uncovered.update([name] if held & chains else [])
        return 0 if accounts.snapshot_time() >= since else len(self._uncovered)
