"""The market data of Globex, the exchange's trading system: as Databento sells it, and off CME's own wire.

Each source is decoded into the same `events`, so start there. `databento` reads DBN and its exports, `secdef`
the exchange's file of definitions, and `mdp` a packet capture. `translate` makes our records from
events, with `statistics` to join what comes in separate messages.
"""
