"""Logs that are not plain text: compressed files, archives, workbooks and Parquet.

`unpack` knows each by its first bytes, never by its name, and gives the text inside. `sheets`
spells a workbook or a Parquet file as CSV, so that all tables are read by the same rules.
"""
