"""Its users are moving to `unnoticed_logout`."""

from streams.kafka.patches.unnoticed_logout import TokenProvider as TokenProvider
