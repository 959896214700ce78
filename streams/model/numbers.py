from streams.model.prices import *  # noqa: F403
