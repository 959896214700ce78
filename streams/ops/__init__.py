"""What an operator sees: conditions, metrics, health and logs.

Start with `conditions`, the list of what can need an operator. `metrics` has the catalogue of metrics, and
takes the gauges from an engine. `monitor` judges a worker's health and serves it with the metrics,
on the server in `web`, which answers to the names that `hosts` allows.
"""
