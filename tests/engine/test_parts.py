"""The engine's parts against their slow twins, and compiled code against the same in Python."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from streamfill import repair
from streamfill.engine.memory import ring
from streamfill.engine.memory.workspace import WORKSPACE
from streamfill.engine.methods.convolution import slide
from streamfill.engine.methods.solver import interpolate
from tests.engine import naive, signals


@numba.njit
def compiled_slide(taps, samples, out):
    slide(taps, samples, out)


@pytest.mark.parametrize("tap_count", [1, 3, 16, 65, 129])
def test_the_sliding_convolution_equals_its_twin(tap_count):
    taps, samples = signals.noise(tap_count, seed=1), signals.noise(200)
    out = np.empty(len(samples) - tap_count + 1)
    compiled_slide(taps, samples, out)
    np.testing.assert_allclose(out, naive.slide(taps, samples), atol=1e-12)


def test_the_ring_always_gives_the_latest_lap_in_one_piece():
    buffer, samples = np.zeros(ring.ring_size(lookahead=40, max_gap=5)), signals.noise(3000)
    lap, time = 2 * 40 + 5, 0
    for count in [1, 84, 85, 86, 0, 3, 500, *range(40)]:
        ring.write(buffer, time, samples[time : time + count])
        time += count
        first = max(0, time - lap)
        window = buffer[ring.position(buffer, first) :][: time - first]
        np.testing.assert_array_equal(window, samples[first:time])


@pytest.mark.parametrize("unknowns", [[20], [20, 21, 22, 38], [6, 9, 20, 21, 25, 30, 37, 38]])
def test_the_banded_solver_equals_least_squares(unknowns):
    taps, samples = np.array([1, -1.2, 0.5, 0.1, -0.2, 0.05, 0.1]), signals.resonance(40)
    expected = naive.least_squares_fill(taps, samples, unknowns)
    variance = interpolate(np.zeros(1, WORKSPACE)[0], taps, samples, np.array(unknowns), 20, 1)
    np.testing.assert_allclose(samples[unknowns], expected, atol=1e-9)
    assert 0 < variance < np.inf


@pytest.mark.parametrize("method", ["auto", "dokuchaev", "seasonal"])
def test_the_same_code_agrees_without_the_compiler(method, tmp_path):
    """Python also checks every index, which compiled code does not."""
    damaged = signals.lose(signals.resonance(260) + 3 * signals.daily(260, cycle=13), 0.06, run=2)
    damaged[100:120] = np.nan
    np.save(tmp_path / "samples.npy", damaged)
    code = (
        "import numpy as np, streamfill;"
        f"np.save('out.npy', streamfill.repair(np.load('samples.npy'), {method!r}).values)"
    )
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", code], env=environment, cwd=tmp_path, check=True)
    expected = repair(damaged, method).values
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected, atol=1e-3)
