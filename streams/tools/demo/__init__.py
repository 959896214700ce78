"""`strikeline demo`: a scripted wheat expiry, told from what the worker publishes.

Start with `show`, which runs it. `story` is the script, `player` plays it through a `pipeline`, `narrator`
words what comes back, with `clearing` and `forecast`, and `screen` and `terminal` show that.
`afterwards` is the market of `--stay`.
"""
