"""The chapters' rules as pure functions, one file a rule.

Start with `implied`, the price of a spread, and `strikes`, the ladders. `premiums` has the bands, and
`expiry` and `exercise` the end of a chain. Nothing here publishes or keeps the market's state:
`streams.engine` does that.
"""
