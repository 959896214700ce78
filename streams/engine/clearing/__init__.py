"""Positions, and what follows from them: exercise, assignment and position limits.

Start with `desk`, which builds the parts. `holdings` takes positions, `fills` and `snapshots`, and `accounts`
keeps them. Each follows from its `history`, which puts records in the order of their times, however they
arrive. `exercises` processes a chain, `exposures` checks the limits, and `positions` publishes what is held.
`assignments` takes the clearing house's word, and `corrected` follows a settlement that changes after its
expiry. Both rest on `series_days`. Every message of lots, and its futures, goes through `deliveries`.
"""
