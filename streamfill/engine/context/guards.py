"""Which covariates to believe within one gap."""

import numpy as np

from streamfill.engine.context.model import Model
from streamfill.engine.context.table import Table
from streamfill.jit.arrays import Array, Floats

_MARGIN = 1.5  # times what a covariate has been seen to do
_CONTRADICTION = 4.0  # times the usual error of a gap's rise
_LEAST_PRESENCE = 0.5


def present(table: Table) -> Array:
    """Whether each covariate is known all through the gap."""
    rows = slice(table.start - 1, table.start + table.length + 1)
    return np.asarray(np.isfinite(table.covariates[:, rows]).all(axis=1))


def usually_present(table: Table) -> Array:
    """Whether each covariate is there when the series is not, unlike a field sent with it."""
    lost = np.isnan(table.own[: table.start + table.length])
    result: Array = np.isfinite(table.covariates[:, : len(lost)][:, lost]).mean(axis=1)
    return result >= _LEAST_PRESENCE


def limits(table: Table, departures: Floats) -> Floats:
    """The most that each covariate has done before the gap; see `Model.limits`."""
    steps = np.abs(np.diff(table.covariates[:, : table.start]))
    widest = np.nanmax(np.abs(departures), axis=1, initial=0.0)
    # A run that reaches the gap may be the very fault that is looked for.
    stillness = [_runs(row == 0)[:-1].max(initial=0) * table.stride for row in steps]
    return np.array([widest, np.nanmax(steps, axis=1, initial=0.0), stillness])


def behaving(table: Table, limits: Floats) -> Array:
    """Whether each covariate neither strays, jumps nor sticks as it never has."""
    widest, largest_step, stillest = _MARGIN * limits
    departures = np.abs(table.gap.departures(table.covariates, table.edges()))
    steps = np.abs(np.diff(table.covariates[:, : table.start + table.length + 1]))
    in_gap = steps[:, table.start - 1 :]
    result: Array = (departures.max(axis=1) <= widest) & (in_gap.max(axis=1) <= largest_step)
    for covariate in np.flatnonzero(result & (in_gap == 0).any(axis=1)):
        held = table.lags[covariate]  # its last value was repeated to reach the edge
        runs = _runs(steps[covariate, : steps.shape[1] - held] == 0)
        reaching = np.cumsum(runs + 1) > table.start
        result[covariate] = runs[reaching].max(initial=0) <= stillest[covariate] + 2
    return result


def uncontradicted(table: Table, model: Model, used: Array) -> tuple[Array, float]:
    """Drop the covariates that the gap's far edge shows to have drifted.

    Also gives how much of the rise across the gap the others leave unexplained, beyond the usual.
    """
    right = table.start + table.length
    rises, own_rise = table.edges()[:, right], table.own[right]
    tolerated = _CONTRADICTION * model.rise_error

    def residual(covariates: Array) -> float:
        return float(abs(own_rise - model.covariate_weights(covariates)[0] @ rises[covariates]))

    while (now := residual(used)) > tolerated and len(used):
        fewer = min((np.delete(used, at) for at in range(len(used))), key=residual)
        if residual(fewer) > now / 2 and len(fewer):
            fewer = used[:0]  # no one covariate is to blame
        if residual(fewer) > now / 2:
            break
        used = fewer
    return used, max(0.0, now - tolerated / 2)


def _runs(flags: Array) -> Array:
    """The length of the run of True before each False, and at the end."""
    return np.diff(np.flatnonzero(np.concatenate([[True], ~flags, [True]]))) - 1
