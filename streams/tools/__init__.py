"""What runs beside the service: replays, reconciliation, the simulator, the demo and a local Kafka.

`outputs` is how all of them write files, and `terms` answers questions about the rulebook.
"""
