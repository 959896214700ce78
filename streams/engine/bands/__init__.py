"""The third job: premium limit bands (05).

Start with `published`, which keeps each series' band. `orders` judges an order against it. `limits` gives a
band its width, which `expansions` works out from the product's own evidence and that of its `partners`.
"""

from streams.engine.bands.published import Bands

__all__ = ["Bands"]
