"""How a channel measures its methods without being told the truth.

`holdout` hides samples that did arrive, in the shape of the real gap at hand. Every candidate fills
them, and its residual becomes a row of `evidence`. For the real gap, `blend` weighs the rows by
their likeness to it, mixes the candidates for the least residuals, and scales the standard error
so that it would have covered those.
"""
