"""How a channel measures its methods without being told the truth.

`trials` hides samples that did arrive, in the shape of the real gap at hand. Every candidate fills
them, and its miss becomes a row of `evidence`. For the real gap, `blend` weighs the rows by their
likeness to it, mixes the candidates as would have missed least, and scales the standard error so
that it would have covered those misses.
"""
