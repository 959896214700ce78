"""Archives a prefix and verifies it, as an operator would."""

import os
import re

from tests.support.processes import SECRET, strikeline


def archive_and_verify(folder, brokers, prefix):
    """Returns how many messages, with deletions, were derived again with the published bytes."""
    strikeline("archive", folder, "--brokers", brokers, "--prefix", prefix)
    said = strikeline("verify", folder, env=os.environ | SECRET).stdout
    return int(re.match(r"Verified ([\d,]+) messages", said)[1].replace(",", ""))
