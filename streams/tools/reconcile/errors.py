"""Why there is no comparison."""


class CannotCompare(Exception):
    """The message names the cause, and is fit to print."""
