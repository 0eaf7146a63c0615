"""Delimited text, read so that it can be written back to the byte.

The opening lines decide everything: `dialect` cuts them into cells, `header` finds the names, and
`columns` judges what each holds, with `formats.numerals` and `formats.dates` for the spellings.
`parts` and `serials` are the dates that only tables have. A row keeps its text, and an estimate
replaces one cell of it, spelled as its neighbours are.
"""
