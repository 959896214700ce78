"""Tables that people keep: CSV, TSV, workbooks and Parquet, in any column order and spelling.

Start with `reader`, which takes every kind of table through the same steps:

1. `table` splits the rows, once, and keeps them by column.
2. `meanings` settles each column's role, from its title (`layout`) and the words under it.
3. `timing` and `units` find what no single row shows: the order of dates, the decimal mark and the units.
4. `maker` reads each row's time and contract, and its subclass in `ticks`, `settlements`, `positions`
   or `activity` makes the records.

`vocabulary.toml` has the titles, words and spellings that we know. `numbers`, `times` and `spellings`
read single cells. `workbook` and `parquet` give their files as lines of CSV, for `delimited`.
"""
