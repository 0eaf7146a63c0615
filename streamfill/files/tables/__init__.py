"""Delimited text, read so that it can be written back to the byte.

The opening lines decide everything: `dialect` cuts them into cells, `header` finds the names, and
`columns` judges what each holds, with `numerals`, `dates` and `serials` for the spellings. A row
keeps its text, and an estimate replaces one cell of it, spelled as its neighbours are.
"""
