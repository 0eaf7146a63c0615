"""A channel's one compiled entry point: take in samples, and fill the gaps among them.

All work is prompted by a gap or by a count of samples, never by the end of a call. That is why
results do not depend on how the input is cut.
"""

import math

from streamfill.engine.filling import test_and_fill
from streamfill.engine.memory import ring
from streamfill.engine.memory.history import append
from streamfill.engine.memory.state import BREAK, FILLED, REAL, Memory
from streamfill.jit.arrays import Array, Floats, Record
from streamfill.jit.compiling import entry_point, jitted
from streamfill.jit.vectors import set_all

# A stream that loses nothing still tests itself now and then, to have something to report.
_FIRST_IDLE_SAMPLES = 64
_LONGEST_IDLE_SAMPLES = 16384


@entry_point(calls_into=["streamfill.kernels"])
def advance(
    states: Array,
    ring_samples: Floats,
    history: Floats,
    origins: Array,
    residuals: Array,
    traits: Array,
    workspaces: Array,
    caches: Array,
    samples: Floats,
    stderr: Floats,
    horizon: int,
    is_last: bool,
) -> int:
    """Settle samples[:horizon], where all but finite ones are lost, and return how many were.

    Estimates go into `samples` and their errors into `stderr`, with NaN in both for a gap left
    open. If `stderr` is empty, nothing is filled. Unless `is_last`, this stops at a gap whose
    look-ahead has not all arrived.
    """
    memory = Memory(states[0], ring_samples, history, origins, residuals, traits)
    state = memory.state
    done = 0
    while done < horizon:
        if math.isfinite(samples[done]):
            end = _run_end(samples[: min(horizon, done + max(_idle_samples_left(state), 1))], done)
            append(memory, samples[done:end], REAL)
            done = end
            if _idle_samples_left(state) > 0:
                continue
        else:
            end = _run_end(samples, done)
            is_trailing = is_last and end == len(samples)
            if len(stderr) == 0 or state.unbroken == 0 or end - done > state.max_gap or is_trailing:
                _leave_open(memory, workspaces[0], samples[done:end], stderr[done:end])
                done = end
                continue
            if not is_last and end + state.lookahead > len(samples):
                break
            state.usual_ahead = min(state.lookahead, len(samples) - end)
            _open_gap(memory, samples[done : end + state.usual_ahead])
        test_and_fill(memory, workspaces[0], caches[0], samples[done:end], stderr[done:end])
        append(memory, samples[done:end], FILLED)
        state.idle_since = state.seen
        done = end
    return done


@jitted
def _open_gap(memory: Memory, onward: Floats) -> None:
    """Put a gap and its look-ahead in the ring, where appending will overwrite them."""
    for i in range(len(onward)):
        onward[i] = onward[i] if abs(onward[i]) < math.inf else math.nan
    ring.write(memory.ring, memory.state.seen, onward)


@jitted
def _leave_open(memory: Memory, work: Record, values: Floats, stderr: Floats) -> None:
    """However long it is, a break takes one place in the history, and repeats the last value."""
    set_all(values, math.nan)
    set_all(stderr, math.nan)
    if memory.state.unbroken > 0:
        work.hidden[0] = memory.history[memory.state.kept - 1]
        append(memory, work.hidden[:1], BREAK)


@jitted
def _run_end(samples: Floats, first: int) -> int:
    """The end of the run of real samples, or of lost ones, that starts at `first`."""
    is_real, run = math.isfinite(samples[first]), samples[first:]
    for i in range(len(run)):
        if (abs(run[i]) < math.inf) != is_real:
            return first + i
    return len(samples)


@jitted
def _idle_samples_left(state: Record) -> int:
    """Until the next idle self-test. The interval doubles as the stream ages."""
    interval = min(max(state.idle_since, _FIRST_IDLE_SAMPLES), _LONGEST_IDLE_SAMPLES)
    return int(state.idle_since + interval - state.seen)
