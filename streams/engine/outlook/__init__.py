"""What a desk looks at: the futures, the premiums, and what an expiry will bring. It decides nothing.

Start with `views`, which says what needs publishing. `futures` has each future's day and its estimated
settlement, `chains` an expiring chain's price and the strikes in play, and `projections` each account's
prospects. `changes` lets through only what has changed.
"""
