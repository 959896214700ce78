"""Databento's market data: DBN, and its CSV and JSON exports.

Start with `events`, which says what a record means in any encoding, and then `translate`, which makes our
records from those. `decoding` takes the encodings apart, `names` finds each instrument's symbol, and
`statistics` joins the settlements, open interest, price limits and deletions that come as separate records.
"""

from streams.feeds.databento.decoding import is_dbn, is_export
from streams.feeds.databento.translate import read_dbn, read_export, sharing_symbols

__all__ = ["is_dbn", "is_export", "read_dbn", "read_export", "sharing_symbols"]
