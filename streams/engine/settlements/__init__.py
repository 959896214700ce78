"""The day's settlement prices, on which strikes, bands and exercise all rest.

Start with `futures`. `premiums` has the options' settlements, with their deltas and open interest. Both hold
only what is believed: `streams.engine.review` puts the rest among the `suspects`.
"""
