"""Positions, and what follows from them: exercise, assignment and position limits.

Start with `desk`, which takes the records. `accounts` holds the positions. Each follows from its `history`,
which puts records in the order of their times, however they arrive. `exercises` processes a chain, and
`exposures` checks the limits.
"""
