"""All that overrides Faust or aiokafka, or touches a private name of theirs.

Each module is named for the fault that it mends, and can go when that is mended upstream. `clients` has
aiokafka's clients with the patches that all of them need. Only `faust_early_acks` imports Faust.
tests/patches lists every private name that these rely on: run it first after an upgrade.
"""
