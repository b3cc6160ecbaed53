"""One warning for a fit that is analysed although its chains have not converged."""

import sys
import warnings
import weakref
from collections.abc import Iterable

import numpy as np

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.trace.mixing import convergence_problem

# A result that is too thin to be judged, or holds no draws, carries its fit's verdict in here.
VERDICT = "msgarch_convergence"
SETTLED = "msgarch_forecasts_settled"  # marks the draws of a run that stopped on its forecasts

_verdicts: dict[int, str] = {}  # by the identity of a trace's draws, while those live
_said: set[str] = set()


class ConvergenceWarning(UserWarning):
    """The chains under a result have not converged."""


def forecasts_settled(idata: Trace) -> bool:
    """Whether the run ended because they had."""
    return SETTLED in get_group(idata, "posterior").attrs


def verdict(idata: Trace, names: Iterable[str]) -> tuple[str, bool]:
    """What is wrong with these variables' chains, or ""; and whether this is the first look."""
    posterior = get_group(idata, "posterior")
    stored = sorted(set(names) & set(map(str, posterior.data_vars)))
    if not stored:
        return "", False
    # Copies of a trace, and selections of its series, share its arrays.
    draws = owner = posterior[stored[0]].values
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    key = hash((id(owner), draws.shape[:2]))
    if first := key not in _verdicts:
        inherited = posterior.attrs.get(VERDICT)
        first = inherited is None or inherited not in _said
        found = convergence_problem(idata, stored, quick=True) if inherited is None else inherited
        if found and inherited is None and forecasts_settled(idata):
            found = f"The fit's forecasts have settled, and its parameters have not. {found}"
        _verdicts[key] = found
        weakref.finalize(owner, _verdicts.pop, key, None)
    return _verdicts[key], first


def warn_unless_converged(idata: Trace, names: Iterable[str]) -> None:
    """Warn the first time that this trace is read."""
    problem, first = verdict(idata, names)
    if problem and first:
        _warn(problem)


def pass_on(problem: str) -> None:
    """Warn of a result's fit, unless this process has done so already."""
    if problem and problem not in _said:
        _warn(problem)


def _warn(problem: str) -> None:
    _said.add(problem)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals["__name__"].startswith("pymc_msgarch."):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"This result is unreliable. {problem}", ConvergenceWarning, stacklevel=level)
