"""Records through the engine to files, with no broker.

Start with `run`. `topic_files` writes one file a topic, and `topic_csv` shapes messages for a spreadsheet.
"""
