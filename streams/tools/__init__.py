"""What runs beside the service: replays, reconciliation, the simulator, the demo and a local Kafka."""
