"""Copying series between the chain's state and the columns of `Points`."""

from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.pseudo_marginal.series_vector import ROW, SHOCK
from pymc_msgarch.kernels.pseudo_marginal.variants import NEAREST
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace


@shared
def load(work: Workspace, series: Ints) -> int:
    """Put these series, under their present locations, in the first columns; returns how many."""
    state, layout, points = work.state, work.layout, work.points
    for n in range(len(series)):
        i = points.series[n] = series[n]
        points.variant[n], points.wanted[n], points.log_prior[n] = NEAREST, 1, 0.0
        points.served[n] = 0
        for j in range(len(layout.kind)):
            k, index = layout.regime[j], layout.within[j]
            if layout.kind[j] == SHOCK:
                own = location = state.shock[index]
            elif layout.kind[j] == ROW:
                own, location = state.rows[i, k, index], state.common_rows[k, index]
            else:
                own = state.members[i, k, index]
                location = state.atoms[k, state.cluster[i, k], index]
            points.vector[j, n], points.locations[j, n] = own, location
    return len(series)


@inner
def set_atom(work: Workspace, n: int, k: int, atom: Floats) -> None:
    """Put column `n` under this atom in regime `k`."""
    for p in range(len(atom)):
        work.points.locations[k * len(atom) + p, n] = atom[p]


@shared
def adopt(work: Workspace, n: int) -> None:
    """Make column `n` its series' current point. Its locations are for the caller to store."""
    state, layout, points, estimates = work.state, work.layout, work.points, work.estimates
    i = points.series[n]
    for j in range(len(layout.kind)):
        estimates.score[j, i], estimates.flat[j, i] = points.score[j, n], points.flat[j, n]
        if layout.kind[j] == ROW:
            state.rows[i, layout.regime[j], layout.within[j]] = points.vector[j, n]
        elif layout.kind[j] != SHOCK:
            state.members[i, layout.regime[j], layout.within[j]] = points.vector[j, n]
    estimates.log_likelihood[i] = points.log_likelihood[n]
    if work.hidden:
        path, drawn = state.paths[i], estimates.paths[n]
        for t in range(len(path)):
            path[t] = drawn[t]


@shared
def adopt_all(work: Workspace, columns: Ints) -> None:
    """The same for several columns."""
    for n in range(len(columns)):
        adopt(work, columns[n])


@inner
def error_change(work: Workspace, n: int) -> float:
    """A column's part in the second stage of delayed acceptance (Christen and Fox, 2005)."""
    return work.points.log_likelihood[n] - work.points.surrogate_value[n] - work.points.error[n]


@inner
def get_atom(work: Workspace, n: int, k: int, atom: Floats) -> Floats:
    """Fill in and return column `n`'s atom in regime `k`."""
    for p in range(len(atom)):
        atom[p] = work.points.locations[k * len(atom) + p, n]
    return atom


@inner
def copy_column(work: Workspace, source: int, target: int) -> None:
    """After `whiten`: copy a column, as far as `transport` needs it."""
    points = work.points
    points.series[target], points.variant[target] = points.series[source], points.variant[source]
    points.error[target] = points.error[source]
    for values in (points.locations, points.vector, points.whitened):
        for j in range(len(values)):
            values[j, target] = values[j, source]
