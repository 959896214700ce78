"""Our chains and strikes on one trade date, held against the exchange's settlement report.

Start with `compare`, which reads the report and says what differs. `listings` is our side.
"""
