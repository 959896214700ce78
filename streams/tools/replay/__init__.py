"""Records through the engine to files, with no broker.

Start with `run`. `topic_csv` shapes messages for a spreadsheet, and `tools.published` has the files.
"""
