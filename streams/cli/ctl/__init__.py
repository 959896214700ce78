"""`strikeline ctl`: operators' commands."""
