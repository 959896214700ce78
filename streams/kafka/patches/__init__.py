"""All that overrides Faust or aiokafka, or touches a private name of theirs. It imports nothing of ours.

For Faust, start with `transport`; `app` is the app less the parts that we do not use. No other module here
imports Faust. For aiokafka, start with `clients`, whose connections end as `closing` says. `producer`
writes transactions, whose batches come from `records` and `plain_batch`, or else from `pack`, and leave by
`gathering`. `protocol` has the requests that aiokafka lacks, and `lenient` reads a batch that it cannot.
tests/driver lists every private name that these rely on: run it first after an upgrade.
"""
