"""The first job: implied calendar spread prices (01.B).

Start with `market`, which puts each tick in its book. `pairs` says which spreads are priced and when, and
`pricer` prices and publishes one. `minute` gathers the evidence for an estimate of the day's settlements, and
`trade_ids` remembers what a bust would have to take back.
"""
