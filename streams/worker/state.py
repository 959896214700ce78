"""Its user is moving to `read_checkpoint`."""

from streams.worker.checkpoint import Checkpoint


def stored_inputs(offsets: Checkpoint, partitions: int) -> dict[str, dict[str, int]]:
    return {topic: {"next": each.next} for topic, each in offsets.inputs.items()}
