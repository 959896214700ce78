"""Positions, and what follows from them: exercise, assignment and position limits."""
