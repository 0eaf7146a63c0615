"""The quick way through a table: read a block by columns, and pass its regular rows in stretches.

Row by row, nearly all the time goes into finding that nothing is the matter. So `numbers` and
`times` turn a block's cells into arrays, `block` makes a `Row` only of a line that needs one, and
`streams/layout/stretch.py` has the stream learn from the rest at once. They go out as they came.

This changes no outcome: tests/files/test_columnar.py holds that both ways write the same bytes.
Whatever these modules are not sure of, they leave to the rows.
"""
