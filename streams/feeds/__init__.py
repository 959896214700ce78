"""Files to records, and the market simulator."""
