"""The first job: implied calendar spread prices (01.B).

Start with `market`, which puts each tick in its book and has `pricer` price the spreads that it moves.
`minute` gathers the evidence for an estimate of the day's settlements, and `trade_ids` remembers what a bust
would have to take back.
"""
