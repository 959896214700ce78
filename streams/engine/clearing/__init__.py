"""Positions, and what follows from them: exercise, assignment and position limits.

Start with `desk`, which builds the parts. `holdings` takes positions, fills and snapshots, and `accounts`
keeps and publishes them, each from a `history` in the order of time. `equivalents` counts them as futures,
which `exposures` holds against the limits. `notices` judges instructions, and `exercises` processes a chain
by each series' `outcome`. `assignments` takes what is said afterwards, from `series_days`. `forms` declares
what is stored.
"""
