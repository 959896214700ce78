"""The rows of `width.py`: each module here has a list `ROWS`."""
