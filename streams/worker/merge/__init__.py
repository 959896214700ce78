"""Which record is next, and when time may pass. Nothing here does I/O or reads a clock.

Start with `merger`. `routing` parses fetched `batches` into the queues of the `inputs`. `lead` refuses a
time that is too far ahead, and `barriers` keeps time from overtaking input that is unread on another
partition. The `stepper` alone drives the engines, and what is done gathers in `uncommitted`.
"""
