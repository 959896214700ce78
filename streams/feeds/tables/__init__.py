"""Tables of ticks, settlements and positions, as people and spreadsheets save them."""
