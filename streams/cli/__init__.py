"""The strikeline command."""
