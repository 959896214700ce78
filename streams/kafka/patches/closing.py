"""Its users are moving to `stalled_close`."""

from streams.kafka.patches.stalled_close import BrokerConnection as BrokerConnection
