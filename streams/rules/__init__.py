"""The chapters' rules as pure functions, one file a rule."""
