"""What a series' steps teach, and which changes across a gap they explain."""

from array import array

import numpy as np

from streamfill.engine.movement import Movement
from tests.engine import signals


def movement_of(*levels):
    return Movement().after(None, array("d", levels), 1)


def test_it_does_not_depend_on_how_the_levels_are_cut():
    levels = signals.resonance(300).round(1).tolist()
    movement, last = Movement(), None
    for first in range(0, len(levels), 7):
        run = levels[first : first + 7]
        movement, last = movement.after(last, array("d", run), 1), run[-1]
    assert movement == movement_of(*levels)
    steps = np.diff(levels)
    assert (movement.steps, movement.rises) == (len(steps), (steps > 0).sum())
    assert (movement.falls, movement.least) == ((steps < 0).sum(), abs(steps[steps != 0]).min())


def test_a_spike_explains_no_jump_but_a_fast_movement_does():
    calm, ahead = [0, 0.1, 0, 0.1, 0], np.array([10.0, 10.1])
    assert not movement_of(*calm, 10, *calm).explains(10.0, 2, ahead)
    assert movement_of(*calm, 10, 20, 10, *calm).explains(10.0, 2, ahead)


def test_the_step_across_a_gap_is_its_mean_and_is_never_the_least():
    movement = movement_of(0, 2, 4).after(4.0, array("d", [8, 9]), 8)
    assert (movement.earlier, movement.least, movement.singles) == (0.5, 1.0, 1)
