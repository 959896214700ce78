"""What runs beside the service: replays, reconciliation, the simulator, the demo and a local Kafka.

`outputs` is how they write files, `disk` how they sync and lock them,
and `terms` answers questions about the rulebook.
"""
