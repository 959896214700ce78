"""The two ways of not getting a local broker. Each message is one line, fit to show to a user."""


class BrokerUnavailable(Exception):
    """Java or Kafka's jars cannot be had on this machine. The message says why and what to do."""


class BrokerFailed(Exception):
    """Kafka is installed, but would not start or did not stay up. The message gives the cause."""
