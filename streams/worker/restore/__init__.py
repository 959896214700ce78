"""Reads a partition's state back, and refuses to go on from it if that could lose or repeat anything.

Start with `state`. It has `outputs` compare each product's stored `seq` with its last message, and `inputs`
check that each input is still the log that was read.
"""
