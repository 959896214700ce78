"""The archive: a prefix's journal, inputs and outputs as files by trade date.

Start with `files`, which is the format. `copy` fills an archive from Kafka, and `restore` starts a prefix
from one. `rederive` does an archived day again, `verify` compares that with what was published, and
`decisions` lists what other terms would have changed.
"""
