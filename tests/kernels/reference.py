"""The paper's kernel in 80-digit arithmetic, from closed-form integrals.

It shares no step with the product's quadrature and Gram-Schmidt.
"""

import mpmath
import numpy as np


def differences(missing):
    return sorted({abs(a - b) for a in missing for b in missing})


def untruncated(missing, n, half_length, *, exact_zeros=False):
    """h(-N) ... h(N) of Lemma 1, before any tap is set to zero."""
    with mpmath.workdps(80):
        edge = mpmath.pi - mpmath.pi / n

        def below_edge(t):
            return mpmath.sin(edge * t) / t if t else edge

        def over_band(s, t):
            return sum((0 if k else mpmath.pi) - below_edge(k) for k in (s - t, s + t)) / 2

        lags = differences(missing)
        gram = mpmath.matrix([[over_band(s, t) for t in lags] for s in lags])
        wanted = mpmath.matrix([below_edge(s) if exact_zeros or s == 0 else 0 for s in lags])
        w = mpmath.lu_solve(gram, wanted)
        right = [
            (below_edge(t) - sum(c * over_band(s, t) for c, s in zip(w, lags, strict=True)))
            / mpmath.pi
            for t in range(half_length + 1)
        ]
    return np.array(right[:0:-1] + right, float)


def published(missing, n, half_length):
    """h_n of Lemma 2."""
    taps = untruncated(missing, n, half_length)
    taps[np.isin(np.abs(np.arange(-half_length, half_length + 1)), differences(missing))] = 0.0
    return taps
