from streams.model.instruments import *  # noqa: F403
