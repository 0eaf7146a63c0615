"""Repair a NumPy array: all at once, and then block by block as a stream would arrive."""

import numpy as np

import streamfill


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


random = np.random.default_rng(0)
t = np.arange(5000)
truth = np.sin(0.3 * t) + 0.5 * np.sin(1.1 * t) + 0.02 * random.normal(size=len(t))
damaged = np.where(random.random(len(t)) < 0.05, np.nan, truth)

result = streamfill.repair(damaged)
errors = (result.values - truth)[result.filled]
line_errors = (streamfill.repair(damaged, method="linear").values - truth)[result.filled]
covered = np.mean(np.abs(errors) <= 2 * result.stderr[result.filled])
print(f"filled {result.filled.sum()} of {len(t)} samples")
print(f"RMS error {rms(errors):.3f}, against {rms(line_errors):.3f} for a straight line")
print(f"{covered:.0%} of the true values lie within two standard errors")

repairer = streamfill.Repairer()
blocks = [repairer.push(block).values for block in np.array_split(damaged, 40)]
streamed = np.concatenate([*blocks, repairer.flush().values])
print(f"streamed equals whole: {np.array_equal(streamed, result.values, equal_nan=True)}")

report = repairer.report()[0]
print(f"without the truth, the self-test says {report.error:.3f} against {report.linear_error:.3f}")
print("blend:", ", ".join(f"{name} {share:.0%}" for name, share in report.weights.items()))
