"""Faults in what we are given. Any other exception is a fault of ours."""

_QUOTE_CHARS = 60


class Failure(Exception):
    """Work that cannot be done. The message names the cause, and a command ends with it and the status 2."""

    has_lines = False  # if not, a line break in the message came with a user's text


class BadRecord(Failure):
    """A record that becomes a dead letter. It has changed nothing, unless whoever raises this says so."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
        self.detail = detail


class TooFine(BadRecord):
    """A price with more than six decimals, which no tick has."""


class OtherProduct(Exception):
    """A record for a product that is not configured. It is counted and skipped."""


def quoted(value: object) -> str:
    """A user's value, cut short and with control characters escaped, for use in a sentence."""
    if isinstance(value, list | dict):
        return "an array" if isinstance(value, list) else "an object"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    text = repr(value[: _QUOTE_CHARS + 1] if isinstance(value, str) else value)
    return text if len(text) <= _QUOTE_CHARS else text[:_QUOTE_CHARS] + "..."


def printable(text: str) -> str:
    """Control characters as escapes, so that a user's text cannot forge a line or steer a terminal."""
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)
