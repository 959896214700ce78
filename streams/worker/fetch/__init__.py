"""Reads the input topics.

Start with `fetcher`, which keeps a session with each broker and a `cursor` in each partition. What it
brings waits in a partition's `intake`, where `unpack` turns it into records a slice at a time.
`watermarks` asks how far every input has been written and used.
"""
