"""Its users are moving to `expiring_batches`."""

from streams.kafka.patches.expiring_batches import PatientProducer as PatientProducer
