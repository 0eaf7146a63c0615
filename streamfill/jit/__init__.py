"""How the numerical code is compiled. No other package imports numba.

Only an `entry_point` is called from Python and cached on disk. What it calls is `jitted` or
`vectorised`: compiled into the entry point, and still plain Python when called directly.
Reference counting is off throughout, so compiled code cannot allocate. It works in buffers that
its caller owns (`arrays`), with the loops of `vectors`.

`linking` shortens the first start and `loading` the later ones. They and `compiling` use private
names of numba's, which is why its version is bounded.
"""
