"""Find out what repair is worth on a recording, by hiding readings whose values are known.

`recording` lays each column out on its grid, `hiding` chooses what to hide, and `scoring` repairs
it with every method. `findings` ranks them and `advice` turns that into settings. The rest draws.
"""
