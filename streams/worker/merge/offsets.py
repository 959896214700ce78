"""Its user is moving to `read_checkpoint`."""

from streams.worker.checkpoint import read_checkpoint

current_offsets = read_checkpoint
