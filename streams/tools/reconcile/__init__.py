"""Our chains and strikes on one trade date, held against the exchange's settlement report.

`report` is their side, and `listings` is ours, which `sources` reads from Kafka or a replay. Start with
`compare`, which says what differs and what is allowed for; `render` puts that in words or JSON.
"""
