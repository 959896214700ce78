"""What a subscription finds wrong with a topic's content."""


class SequenceGap(Exception):
    """A product's `seq` did not go up by one. Iterating again goes on with the message that showed it."""

    def __init__(self, topic: str, product: str, expected: int, found: int) -> None:
        super().__init__(topic, product, expected, found)
        self.topic, self.product, self.expected, self.found = topic, product, expected, found

    def __str__(self) -> str:
        cause = "messages are missing" if self.found > self.expected else "the count has gone back"
        return f"{self.topic}: expected seq {self.expected} of {self.product} but read {self.found}; {cause}"


class BadMessage(Exception):
    """Something other than a worker has written to the topic. The message names the record."""
