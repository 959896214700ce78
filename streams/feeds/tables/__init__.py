"""Tables that people keep: CSV, TSV, workbooks and Parquet, in any column order and spelling.

Start with `reader`, which goes through a table three times:

1. `meanings` settles each column's role, from its title (`layout`, `roles`) and the words under it.
2. `survey` finds what no single row shows: the order of dates, the decimal mark and the `units`.
3. `ticks`, `settlements` or `positions` makes the records, from the `values` of the cells in `rows`.

`numbers`, `times`, `spellings` and `months` read single cells. `workbook` and `parquet` give their files as
lines of CSV, which `delimited` splits.
"""
