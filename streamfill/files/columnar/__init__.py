"""The quick way through a table: read a block by columns, so that its rows are checked at once.

Row by row, nearly all the time goes into finding that nothing is the matter. So `cells` turns a
block into arrays, with `numbers` and `times`, and `block` makes a `Row` only of a line that needs
one. The others reach their streams in batches, and go out as they came.

This changes no outcome: tests/files/test_columnar.py holds that both ways write the same bytes.
Whatever these modules are not sure of, they leave to the rows.
"""
