"""The worker: the engines on Kafka, exactly once.

Start with `app`, the Faust app, which runs one agent for each assigned `partition`. An agent takes its
partition by way of `restore`, runs a `task` on what `fetch` brings, and has `commit` write the task's work
with its `bookmark` and its entry in the `journal`. `merge` decides which record is next, and `clock` how far
the wall clock is believed. `process` starts and stops it all.
"""
