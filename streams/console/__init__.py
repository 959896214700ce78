"""A read-only page and JSON API, built from the output topics alone."""
