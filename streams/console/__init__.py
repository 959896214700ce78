"""A read-only page and JSON API, built from the output topics alone.

Start with `view`, the state that `follow` fills from the topics. `overview` turns it into the JSON of the
page's frame and of `status`, and `market`, `chain`, `expiry` and `risk` each into one view of the page.
`server` serves those and the page in `static`.
"""
