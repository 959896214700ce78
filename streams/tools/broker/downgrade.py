"""Makes a log folder that Kafka 4.3 formatted readable by Kafka 4.2, which otherwise stops at its metadata.

Kafka has no downgrade across a change in its metadata records. This change is small: by the records' schemas
in the two releases, version 4.3-IV0 only adds a tagged field, the cordoned folders, to two of them, and a
reader passes over a tag that it does not know. So lowering three version numbers loses nothing, and moves no
byte. The topics' own files, with their offsets and transactions, are not touched.

Compose runs this on its volume before it starts Kafka.
"""

import struct
from pathlib import Path

from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.util import calc_crc32c

from streams.tools.disk import replace_file

# A record's value begins with its frame's version, its type and its own version.
_LEVEL = b"\x01\x0c\x00\x11metadata.version\x00"
_LEVEL_OF_4_3 = _LEVEL + b"\x1e"
_LOWERED = {
    _LEVEL_OF_4_3: _LEVEL + b"\x1d",  # FeatureLevelRecord: 4.3-IV0 becomes 4.2-IV1
    b"\x01\x00\x04": b"\x01\x00\x03",  # RegisterBrokerRecord
    b"\x01\x11\x03": b"\x01\x11\x02",  # BrokerRegistrationChangeRecord
}
# A batch begins with its offset, the length of the rest, an epoch, its format, and the CRC of the rest.
_HEADER = struct.Struct(">qiibI")
_LENGTH_END = 12


def downgrade(folder: Path) -> None:
    """Does nothing to any other folder. Keeps each file that it replaces, with `.4.3` added to its name.

    No broker may be running on the folder. If this is interrupted, the next call finishes the work.
    """
    import fcntl  # Not at the top: the package must import on Windows, if only to say that it cannot run.

    bootstrap = folder / "bootstrap.checkpoint"
    if not bootstrap.exists() or _LEVEL_OF_4_3 not in bootstrap.read_bytes():
        return
    metadata = folder / "__cluster_metadata-0"
    with (folder / ".lock").open("a") as lock:
        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # Kafka's own lock
        # The bootstrap file goes last, since it says whether there is work to do.
        for path in (*metadata.glob("*.log"), *metadata.glob("*.checkpoint"), bootstrap):
            original = path.read_bytes()
            if (lowered := _lower_versions(original)) != original:
                replace_file(path.with_name(f"{path.name}.4.3"), original)
                replace_file(path, lowered)


def _lower_versions(log: bytes) -> bytes:
    """Stops at a torn or damaged batch, so that Kafka's own recovery still finds it so."""
    result, start = bytearray(log), 0
    while start + _HEADER.size < len(log):
        *fields, crc = _HEADER.unpack_from(log, start)
        end = start + _LENGTH_END + fields[1]
        body = log[start + _HEADER.size : end]
        if not body or calc_crc32c(body) != crc:
            break
        batch = DefaultRecordBatch(log[start:end])
        for record in () if batch.is_control_batch else batch:
            for old, new in _LOWERED.items():
                if record.value.startswith(old):
                    body = body.replace(record.value, new + record.value[len(old) :])
        result[start:end] = _HEADER.pack(*fields, calc_crc32c(body)) + body
        start = end
    return bytes(result)
