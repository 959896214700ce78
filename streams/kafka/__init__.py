"""What every Kafka client of ours shares, and the small clients themselves.

Start with `clients`, which connects as `settings` and `security` say, and `problems`, which words a failure.
`topics` finds the topics and creates them as `layout` says, and `audit` checks their configs and a worker's
ACLs. `reading` and `publish` read and write them. Only `patches` touches a library's private names.
"""
