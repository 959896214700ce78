"""`strikeline rulebook`: what is in force on a date."""
