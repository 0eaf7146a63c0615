"""The recovering kernel of Dokuchaev (2018), as published and corrected.

With a = pi - pi/n and D = (a, pi), the transfer function is 1 below a and -w on D, where w is the
function of least norm with a given integral against cos(s x) for s = 0 and each lag s that must
vanish. Those cosines are nearly dependent on D, and their Gram matrix would square the condition
number. So they are sampled at quadrature nodes and orthogonalised there, as in the paper.

The code works in u = pi - x, where cos(s x) = (-1)**s cos(s u).
"""

import math

import numpy as np

from streamfill.jit.arrays import Array, Floats
from streamfill.jit.compiling import jitted, vectorised
from streamfill.jit.vectors import add_scaled, dot, set_all, total

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANEL_RADIANS = 14.0  # 16 nodes integrate this much phase to rounding error
_SPARE_ROWS = 6  # beside the basis: nodes, weights, w, and three for the transform
_MAX_CONDITION = 1e12


@jitted
def node_count(n: int, half_length: int, last_lag: int, lag_count: int) -> int:
    """Quadrature nodes that resolve a product of two cosines, and outnumber the cosines."""
    radians = (max(half_length, last_lag) + last_lag) * math.pi / n
    return len(_NODES) * (1 + max(int(radians / _PANEL_RADIANS), lag_count // len(_NODES)))


@jitted
def scratch_size(nodes: int, half_length: int, lag_count: int) -> int:
    return nodes * (lag_count + _SPARE_ROWS) + half_length + 1


@jitted
def design(lags: Array, n: int, corrected: bool, nodes: int, taps: Floats, scratch: Floats) -> bool:
    """Write h(-N) ... h(N) to `taps`. False if the design is plainly impossible.

    `lags` rises from 0 and lists where the kernel must vanish. `nodes` is a multiple of
    `node_count`.
    """
    half_length = len(taps) // 2
    angles, roots, w = scratch[:nodes], scratch[nodes : 2 * nodes], scratch[2 * nodes : 3 * nodes]
    rest = scratch[3 * nodes :]
    _place_nodes(math.pi / n, angles, roots)
    if not _least_norm(lags, n, corrected, angles, roots, w, rest):
        return False
    for i in range(nodes):
        w[i] *= roots[i]
    right = taps[half_length:]
    _transform(w, angles, n, right, rest)
    for lag in lags:
        if lag <= half_length:
            right[lag] = 0.0
    if corrected and not _taper(lags, right, rest):
        return False
    for t in range(1, half_length + 1):
        taps[half_length - t] = right[t]
    return True


@jitted
def _place_nodes(width: float, angles: Floats, roots: Floats) -> None:
    """Gauss-Legendre panels on (0, width): the nodes, and the square roots of their weights."""
    panel_width = width * len(_NODES) / len(angles)
    for i in range(len(angles)):
        panel, node = i // len(_NODES), i % len(_NODES)
        angles[i] = panel_width * (panel + 0.5 + 0.5 * _NODES[node])
        roots[i] = math.sqrt(0.5 * panel_width * _WEIGHTS[node])


@jitted
def _passband(t: int, n: int) -> float:
    """The integral of cos(t x) from 0 to a, times (-1)**t."""
    return math.pi - math.pi / n if t == 0 else -math.sin(math.pi * (t % (2 * n)) / n) / t


@jitted
def _least_norm(
    lags: Array, n: int, corrected: bool, angles: Floats, roots: Floats, w: Floats, basis: Floats
) -> bool:
    """Build w, times `roots`, by Gram-Schmidt: each new direction meets one more constraint."""
    nodes = len(angles)
    set_all(w, 0.0)
    for k in range(len(lags)):
        # Past the constant, constrain cos(s u) - 1: as a squared sine it keeps its small digits.
        cosine = basis[k * nodes : (k + 1) * nodes]
        for i in range(nodes):
            sine = math.sin(0.5 * lags[k] * angles[i])
            cosine[i] = roots[i] * (-2.0 * sine * sine if k else 1.0)
        wanted = _passband(0, n)
        if k:
            wanted = (_passband(int(lags[k]), n) if corrected else 0.0) - wanted
        full_length = math.sqrt(dot(cosine, cosine))
        shortfall = wanted - dot(cosine, w)
        for step in range(2 * k):  # twice over, as one pass loses orthogonality
            earlier = basis[(step % k) * nodes :]
            add_scaled(cosine, -dot(cosine, earlier), earlier)
        length = math.sqrt(dot(cosine, cosine))
        if not length * _MAX_CONDITION > full_length:
            return False
        for i in range(nodes):
            cosine[i] /= length
        add_scaled(w, shortfall / length, cosine)
    return True


@jitted
def _transform(weighted: Floats, angles: Floats, n: int, right: Floats, scratch: Floats) -> None:
    """The inverse transform h(0) ... h(N), turning a phasor at each node by one step per tap."""
    nodes = len(angles)
    cosines, sines = scratch[:nodes], scratch[nodes : 2 * nodes]
    imaginary = scratch[2 * nodes : 3 * nodes]
    for i in range(nodes):
        cosines[i], sines[i], imaginary[i] = math.cos(angles[i]), math.sin(angles[i]), 0.0
    for t in range(len(right)):
        sign = -1.0 if t % 2 else 1.0
        right[t] = sign * (_passband(t, n) - total(weighted)) / math.pi
        _rotate(weighted, imaginary, cosines, sines)


@vectorised
def _rotate(real: Floats, imaginary: Floats, cosines: Floats, sines: Floats) -> None:
    for i in range(len(real)):
        x, y = real[i], imaginary[i]
        real[i] = x * cosines[i] - y * sines[i]
        imaginary[i] = x * sines[i] + y * cosines[i]


@jitted
def _taper(lags: Array, right: Floats, scratch: Floats) -> bool:
    """Apply a Kaiser window, then make the gain at zero frequency 1. False if no tap is free."""
    half_length = len(right) - 1
    beta = min(20.0, 1.0 + half_length / 8)
    window = scratch[: half_length + 1]
    peak = _bessel_i0(beta)
    for t in range(half_length + 1):
        window[t] = _bessel_i0(beta * math.sqrt(1.0 - (t / half_length) ** 2)) / peak
        right[t] *= window[t]
    for lag in lags:
        if lag <= half_length:
            window[lag] = 0.0
    if total(window) == 0.0:
        return False
    # Adding the window itself mends the gain near zero frequency and leaves the rest alone.
    add_scaled(right, (0.5 - total(right)) / total(window), window)
    return True


@jitted
def _bessel_i0(x: float) -> float:
    term = result = 1.0
    k = 0.0
    while term > 1e-17 * result:
        k += 1.0
        term *= 0.25 * x * x / (k * k)
        result += term
    return result
