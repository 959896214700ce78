"""Today's trades that have ids, remembered so that each counts once and can be busted."""

from typing import Final, NamedTuple

from msgspec import Struct

from streams.engine.common.context import Context

# Trades are stored in pages, so that a new one rewrites about a kilobyte of state and no more.
_PAGE_SIZE: Final = 16


class Sale(NamedTuple):
    ts: int
    price: int
    id: str | None


class KnownTrade(Struct, array_like=True):
    """A cancel that has yet to meet its trade is one too: busted, with the cancel's time and no lots."""

    symbol: str
    sale: Sale
    lots: int = 0
    busted: bool = False
    previous: Sale | None = None  # its book's last sale when it came, which may have had no id
    before_close: bool = False  # it came before the books of the settlement minute were fixed


class TradeIds:
    """Keeps the latest `remembered_ids` of the trade date."""

    def __init__(self, context: Context) -> None:
        self._most = context.settings.remembered_ids
        self._pages = context.store.table("trades", int, list[KnownTrade], watched=False)  # in order
        self._by_id: dict[tuple[str, str | None], tuple[KnownTrade, int]] = {}  # each with its page

    def is_spent(self, symbol: str, trade_id: str, ts: int) -> bool:
        """Returns whether a trade has come before, or its cancel has.

        A cancel that is older than the trade was for another one, such as yesterday's of the same id.
        """
        known, _ = self._by_id.get((symbol, trade_id), (None, 0))
        return known is not None and (known.lots > 0 or ts <= known.sale.ts)

    def add(self, trade: KnownTrade) -> None:
        pages = self._pages.rows
        page = next(reversed(pages), 0)
        if len(pages.get(page, ())) >= _PAGE_SIZE:
            page += 1
        pages.setdefault(page, []).append(trade)
        self._pages.changed(page)
        self._by_id[trade.symbol, trade.sale.id] = trade, page
        while (len(pages) - 2) * _PAGE_SIZE >= self._most:
            self._drop_page(page + 1 - len(pages))

    def bust(self, symbol: str, trade_id: str, ts: int) -> KnownTrade | None:
        """Marks a trade as busted. Returns it if it stood until now."""
        known, page = self._by_id.get((symbol, trade_id), (None, 0))
        if known is None or not self.is_spent(symbol, trade_id, ts):
            self.add(KnownTrade(symbol, Sale(ts, 0, trade_id), busted=True))
            return None
        if known.busted:
            return None
        known.busted = True
        self._pages.changed(page)
        return known

    def last_sale(self, symbol: str, before: int) -> Sale | None:
        """Returns the latest that stands, of a symbol's remembered trades and the sales that they met."""
        trades = [each for page in self._pages.rows.values() for each in page if each.symbol == symbol]
        busted = {each.sale for each in trades if each.busted}
        last = None
        for each in trades:
            for sale in (each.previous, each.sale):
                if sale and (last.ts if last else 0) <= sale.ts < before and sale not in busted:
                    last = sale
        return last

    def clear(self) -> None:
        for page in list(self._pages.rows):
            self._drop_page(page)

    def restored(self) -> None:
        pages = self._pages.rows
        for page in sorted(pages):
            pages[page] = pages.pop(page)  # they came in the order of their keys' text
            self._by_id |= {(each.symbol, each.sale.id): (each, page) for each in pages[page]}

    def _drop_page(self, page: int) -> None:
        for each in self._pages.rows[page]:
            if self._by_id[each.symbol, each.sale.id][0] is each:
                del self._by_id[each.symbol, each.sale.id]
        self._pages.remove(page)
