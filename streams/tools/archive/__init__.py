"""The archive: a prefix's journal, inputs and outputs as files by trade date.

Start with `files`, which is the format. `copy` fills an archive from Kafka, and `restore` starts a prefix
from one. `rederive` does an archived day again, and `verify` compares that with what was published.
`explain` words what `search` finds.
"""
