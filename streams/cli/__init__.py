"""The `strikeline` command: its flags and its printing.

Start with `main`, which lists the subcommands. Each has a module of its own name. `settings` makes each
setting a flag, a variable and a key in a file, and `terms` has those that choose the rulebook.
"""
