"""A read-only page and JSON API, built from the output topics alone.

A figure is current and is what its label says, or it is marked. Start with `view`, the state that `follow`
fills from the topics. `overview` judges it for the page's frame and for `status`, and `market`, `chain`,
`expiry` and `risk` each make one view of the page. `accounts` decides what a visitor sees of positions.
"""
