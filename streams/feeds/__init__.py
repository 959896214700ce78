"""Files and streams to records, one module or package a format.

Start with `feed`, which merges any number of files by time. `opening` takes archives apart and follows a live
stream, and `formats` picks each file's reader: `json_lines`, `datamine`, `cbt_settle`, `stlags`, `globex` or
`tables`. Readers yield `entries`, and look up the exchange's `codes`. `outgoing` shapes a feed for Kafka.
"""
