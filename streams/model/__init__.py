"""Prices, times, symbols, input records and output messages. Every other package builds on this one.

Start with `topics`, the table of what is where. `records` declares what comes in, with the two `ticks` apart,
and `parser` makes a record from JSON or raises one of the `errors`. `message_types` declares what goes out,
and `messages` collects its bytes. `prices` and `times` are integers, and `instruments` reads symbols.
`pauses` lets a worker suspend long work.
"""
