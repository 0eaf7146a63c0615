"""What is known of each field of a stream, and the estimates for it.

`Fields` shares out a reading's values, by what `sorting` takes each for. A number belongs to a
`Series`, which feeds the engine with all but its `outliers`. `edges`, `holes`, `switches`, `dial`
and `number_format` hold its estimates to what the field can be: a total, a code, an angle, whole,
never negative. Anything else is a `Text`, which a rebuilt message copies, holds or leaves out. When
a sample is settled, a `Filling` takes it through every series, and gathers the estimates for each
gap that it closes.
"""
