"""One deterministic state machine a product. No I/O and no clock."""
