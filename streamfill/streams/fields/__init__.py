"""What is known of each field of a stream, and the estimates for it.

`Fields` sorts a reading's values. A number belongs to a `Series`, which feeds the engine and holds
its estimates to what the field can be: whole, never negative, an angle, a total. Anything else is
a `Text`, which a rebuilt message copies, holds or leaves out. When a sample is settled, a `Filling`
takes it through every series, and gathers the estimates for each gap that it closes.
"""
