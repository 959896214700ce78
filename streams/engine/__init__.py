"""One deterministic state machine a product: records in, messages out, with no I/O and no wall clock.

Start with `processor`, the way in, and then `product`, which hands each record that passes the `guards` to
its part. `wiring` builds the parts and says what follows from a roll or a settlement, and `clock` runs what
falls due. The state is in the tables of a `store`; `snapshot` has its format, and `migration` the older ones.

The product's four jobs are `spreads`, `strikes`, `bands` and `expiry`. They rest on the `settlements` that
`review` has let through, and `clearing`, `orders` and `commands` follow from them. `outlook` shows a desk
what is coming, and `common` has what they all share.
"""
