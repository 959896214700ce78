"""Files and streams to records, one module or package a format.

Start with `feed`, which merges any number of files by time. `opening` takes archives apart, and `formats`
picks each file's reader: `json_lines`, `datamine`, `cbt_settle`, `stlags`, `globex` or `tables`. Every
reader yields `entries`, and looks up the exchange's product codes in `codes`. `live` reads a stream that is
still being written, and `outgoing` shapes a feed for the input topics.
"""
