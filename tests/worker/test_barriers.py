"""Whether time may pass while another partition has unread input."""

import pytest

from streams.model.topics import INPUT_TOPICS
from streams.worker.merge.barriers import STUCK, Barriers, Progress, Watermarks
from tests.worker.by_hand import new_task

WALL = 10**18


@pytest.mark.parametrize(
    ("others_time", "has_forwarded", "passes"),
    [(5, False, False), (STUCK, False, True), (STUCK, True, False)],
)
def test_only_a_stuck_partition_that_never_forwarded_is_not_waited_for(others_time, has_forwarded, passes):
    inputs = list(new_task().inputs.values())
    if has_forwarded:
        inputs[-1].queue(1)
    ends = {(topic, partition): 0 for topic in INPUT_TOPICS for partition in (0, 1)} | {("ticks", 1): 9}
    # As another worker would hear of it.
    behind = Progress.from_group_offset(*Progress(3, 3, others_time).to_group_offset())
    barriers = Barriers(0, inputs, on_wall=True)
    barriers.add(Watermarks(dict.fromkeys(ends, Progress(0, 0, 0)) | {("ticks", 1): behind}, WALL, ends))
    assert barriers.wall_time() == (WALL if passes else 0)
