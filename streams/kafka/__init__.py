"""What every Kafka client of ours shares, and the small clients themselves.

Start with `clients`, which connects as `settings` and `security` say. `topics` finds the topics and creates
them as `layout` says, and `audit` checks their configs and a worker's ACLs. `publish`, `tail` and `commands`
do the Kafka side of the command line. All that touches a private name of Faust or aiokafka is in `patches`.
"""
