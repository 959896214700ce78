"""The third job: premium limit bands (05).

Start with `published`, which keeps each series' band. `orders` judges an order against it, and `limits` gives
a band its width.
"""
