"""Rerun the experiment of N. Dokuchaev, "On recovery of signals with single point spectrum
degeneracy" (2018): recover x(0) and x(tau) of signals with no energy within 0.4 of pi.

The paper's recipe for its signals can be read in two ways, and both are shown. Read literally it
gives a pulse near t = 0. The other reading is stationary band-limited noise.
"""

from collections.abc import Callable

import numpy as np

from streamfill.kernels import dokuchaev

PUBLISHED = {(15, 150): 0.04, (15, 300): 0.006, (3, 300): 0.2152, (3, 1500): 0.084}
N = 15  # the top 1/N of the spectrum is taken to be empty
EMPTY_RADIANS = 0.4
TERMS = 10
RUNS = 100
FREQUENCIES = np.linspace(0, np.pi, 2**14 + 1)

Spectrum = Callable[[np.random.Generator], np.ndarray]


def noise(random: np.random.Generator) -> np.ndarray:
    return random.normal(size=len(FREQUENCIES)) + 1j * random.normal(size=len(FREQUENCIES))


def pulse(random: np.random.Generator) -> np.ndarray:
    """A random Fourier polynomial, times a random complex constant on each of ten intervals."""
    polynomial = np.polyval(random.normal(size=TERMS), np.exp(1j * FREQUENCIES))
    constants = random.normal(size=TERMS) + 1j * random.normal(size=TERMS)
    interval = np.minimum(FREQUENCIES * TERMS / np.pi, TERMS - 1).astype(int)
    return polynomial * constants[interval]


def relative_error(spectrum: Spectrum, tau: int, half_length: int, corrected: bool) -> float:
    """The paper's E: the mean over runs of the RMS error, relative to the signal."""
    taps = dokuchaev(missing=(0, tau), n=N, half_length=half_length, corrected=corrected)
    window = np.arange(-half_length, half_length + 1)
    random = np.random.default_rng(0)
    errors = []
    for _ in range(RUNS):
        x = np.fft.irfft(spectrum(random) * (np.pi - FREQUENCIES > EMPTY_RADIANS))
        misses = np.array([taps @ x[t + window] - x[t] for t in (0, tau)])
        errors.append(np.sqrt(np.mean(misses**2) / (np.sum(x[window] ** 2) / half_length)))
    return float(np.mean(errors))


def main() -> None:
    print(f"{'':21}{'band-limited noise':>24}{'pulse':>24}")
    print(f"{'tau':>4}{'N':>6}{'published':>11}" + f"{'paper':>12}{'corrected':>12}" * 2)
    for (tau, half_length), published in PUBLISHED.items():
        cells = (
            f"{relative_error(spectrum, tau, half_length, corrected):12.2g}"
            for spectrum in (noise, pulse)
            for corrected in (False, True)
        )
        print(f"{tau:4}{half_length:6}{published:11}" + "".join(cells))


if __name__ == "__main__":
    main()
