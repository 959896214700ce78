"""Its users are moving to `missing_requests`."""

from streams.kafka.patches.missing_requests import TopicOperationsRequest as TopicOperationsRequest
