"""The third job: premium limit bands (05).

Start with `published`, which keeps each series' band. `limits` gives a band its width.
"""
