"""Three autoregressive models, which differ in how much of the past they believe."""

from streamfill.engine.gap import SMALLEST_UNIT, Gap, to_units
from streamfill.engine.scene import Scene, redraft
from streamfill.engine.state import BREAK, REAL, Memory
from streamfill.kernels.burg import fit_error_filter
from streamfill.kernels.compiling import Floats, Record, jitted
from streamfill.kernels.vectors import copy, dot, set_all, total


@jitted
def fit_stored(memory: Memory, work: Record, end: int, is_long: bool) -> None:
    state = memory.state
    first = 0 if is_long else max(0, end - int(1024.0))
    size = end - first
    order = min(int(96.0 if is_long else 16.0), int(size / 4.0))
    if order < 2:
        return
    samples, weights = work.fit_samples[:size], work.fit_weights[:size]
    level, unit = memory.history[end - 1], max(state.typical_step, SMALLEST_UNIT)
    to_units(memory.history[first:end], level, unit, samples)
    break_count = 0
    for i in range(size):
        if memory.origins[first + i] == BREAK:
            work.breaks[break_count] = i
            break_count += 1
    _weigh(samples, weights, 0.3, 16.0)
    fade = 1.0 - 1.0 / (4000.0 if is_long else 500.0)
    weight = 1.0
    for i in range(size - 1, -1, -1):
        weights[i] *= weight * (1.0 if memory.origins[first + i] == REAL else 1.0)
        weight *= fade
    taps = (state.long_filter if is_long else state.short_filter)[: order + 1]
    mean = _fit(samples, weights, break_count, (0.0 if is_long else 1.0) > 0, taps, work)
    if is_long:
        state.long_order = order
        state.long_mean = level + unit * mean
    else:
        state.short_order = order


@jitted
def _fit(
    samples: Floats, weights: Floats, break_count: int, on_steps: bool, taps: Floats, work: Record
) -> float:
    breaks = work.breaks[:break_count]
    if on_steps:
        for i in range(len(samples) - 1):
            samples[i] = samples[i + 1] - samples[i]
        fit_error_filter(samples[:-1], weights[:-1], breaks, taps[:-1], work.fit_scratch)
        taps[-1] = 0.0
        for k in range(len(taps) - 1, 0, -1):
            taps[k] -= taps[k - 1]
        return 0.0
    mean = dot(samples, weights) / total(weights)
    for i in range(len(samples)):
        samples[i] -= mean
    fit_error_filter(samples, weights, breaks, taps, work.fit_scratch)
    return mean


@jitted
def _weigh(samples: Floats, weights: Floats, floor: float, span: float) -> None:
    """Weigh each sample by the inverse of the roughness around it, so no burst rules the fit."""
    size = len(samples)
    weights[0] = 0.0
    for i in range(1, size):
        weights[i] = (samples[i] - samples[i - 1]) ** 2
    typical = total(weights) / size + 1e-100
    smooth = typical
    for i in range(size):
        smooth += (weights[i] - smooth) / span
        weights[i] = smooth
    for i in range(size - 1, -1, -1):
        smooth += (weights[i] - smooth) / span
        weights[i] = 1.0 / (smooth / typical + floor)


@jitted
def stored_model(
    memory: Memory, work: Record, gap: Gap, scene: Scene, is_long: bool, out: Floats
) -> bool:
    state = memory.state
    taps = (
        state.long_filter[: state.long_order + 1]
        if is_long
        else state.short_filter[: state.short_order + 1]
    )
    copy(work.scene[: scene.size], work.draft)
    solved = redraft(
        taps, (state.long_mean - gap.level) / gap.unit if is_long else 0.0, scene, work, out
    )
    if solved and (1.0 > 0 or not is_long):
        copy(work.draft[: scene.size], work.scene)
    return solved


@jitted
def local_model(work: Record, scene: Scene, out: Floats) -> bool:
    order = min(int(24.0), scene.first, (scene.size - scene.unknowns) // 3)
    if order < 2:
        return False
    samples, weights = work.fit_samples[: scene.size], work.fit_weights[: scene.size]
    taps = work.local_filter[: order + 1]
    copy(work.scene[: scene.size], work.draft)
    for _ in range(int(1.0)):
        copy(work.draft[: scene.size], samples)
        if 0.0 > 0:
            _weigh(samples, weights, 0.0, 16.0)
        else:
            set_all(weights, 1.0)
        centre = scene.first + 0.5 * scene.length + 0.0
        width = 1.0 / (64.0 + scene.length)
        for i in range(scene.size):
            weights[i] *= (1.0 + (1 - 1.0) * work.is_real[i]) / (1.0 + ((i - centre) * width) ** 2)
        mean = _fit(samples, weights, 0, 0.0 > 0, taps, work)
        if not redraft(taps, mean, scene, work, out):
            return False
    return True
