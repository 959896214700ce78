"""The flags of `strikeline demo`. The demo itself is `streams.tools.demo`.

`command` reads the flags and starts it.
"""
