"""The second job: listing strikes (01.E).

Start with `triggers`, which decides when strikes are due. `ladders` makes the change and publishes it, and
`reference` keeps the quarterly price that sets the width of a wheat ladder.
"""
