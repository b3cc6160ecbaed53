"""The whole hierarchy as an ordinary PyMC model."""

import warnings
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import pymc_msgarch.steps.assignment  # noqa: F401  (lets a bare pm.sample find the steps)
from pymc_msgarch.compat.roles import BASE_ROLES, FORMAT_VARIABLE, UNIT_VARIABLE, panel_record
from pymc_msgarch.distributions.dof import DegreesOfFreedom
from pymc_msgarch.distributions.msgarch import MSGARCH
from pymc_msgarch.distributions.skew import Skew
from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.inputs.presets import with_presets
from pymc_msgarch.inputs.scales import unlike_scales
from pymc_msgarch.inputs.series import cluster_codes
from pymc_msgarch.inputs.units import UNITS, recorded_unit
from pymc_msgarch.kernels.model.constraints import ORDERS, check_regimes
from pymc_msgarch.kernels.state import TERMS
from pymc_msgarch.model import hyperparameters as hyper
from pymc_msgarch.model.base_measure import read_base_measure
from pymc_msgarch.model.dependence import Dependence
from pymc_msgarch.model.hierarchy import Axes, declare_clusters, declare_paths, declare_terms
from pymc_msgarch.model.inputs import as_frame_of, record_mean
from pymc_msgarch.model.multiplier import as_multiplier, record_multiplier
from pymc_msgarch.model.returns import as_frame

_ALWAYS = (
    *("returns", "init_variance", "scale", "order_by", "stationary"),
    *("cluster", "n_clusters", "transition"),
)
_SHOCK_PRIORS = {"dof": DegreesOfFreedom, "skew": Skew}
_INNOVATIONS = {"normal": (), "t": ("dof",), "skewt": ("dof", "skew")}
_CONCENTRATION = 10.0
# The most that `truncation_for` gives. The components' labels alone grow with it.
_LARGEST_TRUNCATION = 1_000_000


@with_presets
def panel_model(
    returns: Any,
    *,
    preset: str | None = None,
    n_regimes: int = 2,
    discount: Any = 0.0,
    concentration: Any = _CONCENTRATION,
    truncation: int | None = None,
    mean_spread: Any = None,
    precision: Any = None,
    gamma_max: Any = None,
    base_mean: Any = None,
    base_sd: Any = None,
    transition_precision: Any = None,
    init_variance: Any = None,
    order_by: str | None = "mean",
    innovations: str = "normal",
    leverage: bool = False,
    dof: Any = None,
    skew: Any = None,
    mean: Any = None,
    multiplier: Any = None,
    transition_shift: Any = None,
    variance_shift: Any = None,
    coupled: bool = False,
    lags: int = 0,
    scale: Any = False,
    min_stay: Any = 0.0,
    stationary: bool = False,
    clusters: Any = None,
    base_measure: Any = None,
    name: str = "",
) -> pm.Model:
    r"""Declare a panel of Markov-switching GARCH series whose parameters cluster in each regime.

    Series i in regime :math:`k = s_{it}` follows

    .. math::

        y_{it} = \mu_{ik} + e_{it}, \qquad \mathrm{Var}(e_{it}) = h_{it}
        = \gamma_{ik} + \alpha_{ik} e_{i,t-1}^2 + \beta_{ik} h_{i,t-1}

    and its terms scatter around an atom of that regime's Pitman-Yor process. Each hyperparameter
    may be a number, `pm.Data` or a random variable. Those left out scale with the returns.

    Parameters
    ----------
    returns : DataFrame, Series, array or pm.Data
        Time first. NaN marks a late start, an early end or a gap.
    preset : {None, "risk"}
        "risk" sets the options that forecast best: `n_regimes=1`, `innovations="skewt"`,
        `leverage=True`, `scale=True` and `multiplier="market"`. Options that you pass override it.
    n_regimes : int
    discount, concentration
        Of the Pitman-Yor process: one number, or one a regime.
    truncation : int, optional
        The number of components. By default it is `truncation_for` an error of 0.001, but at most
        500, which a positive discount can reach. A random `concentration` or `discount` counts at
        its 99% prior quantile. A fit warns if a series sits on the last component in more than 5%
        of its draws.
    mean_spread, precision : optional
        The standard deviation of `mu`, and the Beta precision of the other terms, in a cluster.
    gamma_max : optional
        The upper bound of `gamma`.
    base_mean, base_sd : optional
        Of the normal from which the clusters' means come.
    transition_precision : optional
        How closely each series' transition rows follow the common ones.
    init_variance : number or one a series, optional
        The variance before the first observation. By default each series' own variance.
    order_by : {"mean", "volatility", None}
        Tell regimes apart by a falling `mu`, by a rising `gamma`, or not at all.
    innovations : {"normal", "t", "skewt"}
        The shocks, all with unit variance. "skewt" is Hansen's skewed t.
    leverage : bool
        Add `leverage` times the last squared residual to the variance when it was negative.
    dof, skew : optional
        The t shocks' degrees of freedom, and their skew. By default they are learned.
    mean : tensor or array, optional
        Added to `mu`: shape (time,), or one that broadcasts to (time, series). For lagged
        returns use `lags`, since replicates and forecasts take a `mean` as given. The trace stores
        it for every draw, at 8 bytes an entry.
    multiplier : "market", array, table or pm.Data, optional
        A known positive factor on each return, beyond `mean`, with the shapes of `mean`. "market"
        builds it from the panel's own past. The terms, `init_variance` and `scale` then describe
        the returns over their multiplier. A random variable is refused; `MarginalMSGARCH` takes
        one, but the analysis functions do not read that fit.
    transition_shift : tensor or array, optional
        Added to the log transition probabilities, after which each row is scaled to sum to one.
        Its shape is (time, regime, next_regime) or (time, series, regime, next_regime), and entry
        t governs the move into period t.
    variance_shift : tensor or array, optional
        Added to each period's variance in every regime. It is not negative, and has the shape
        (time,) or (time, series). Like `gamma`, it is added before any multiplier applies.
    coupled : bool
        Add a Markov chain for the whole panel, `common_regime`. While it is in regime k, every
        series' log odds of moving to regime k are higher by a learned, positive `coupling`.
    lags : int
        The number of autoregressive terms in each series' mean. They are partly pooled. The lagged
        returns are measured from their series' average, so `mu` keeps its meaning, and a missing
        one counts as that average.
    scale : bool or one number a series
        Cluster the series after dividing each by this; True takes its standard deviation. The
        hyperparameters and atoms are then in those units, and all else stays in the returns'.
    min_stay
        The least probability of staying in a regime. Set it high for long-lived regimes.
    stationary : bool
        Require `alpha + beta + leverage / 2 < 1` in every regime. With skew, the half becomes
        the share of the shocks' variance that lies below zero. The recursion still counts half of
        `leverage` at a start or a gap.
    clusters : {"one", "each"}, dict, Series or DataFrame, optional
        Fix the partition instead of learning it: one cluster for all series, one for each, or a
        label by series' name, such as its sector. A DataFrame may have a column for each regime.
        There is then no Pitman-Yor process, so `concentration`, `discount` and `truncation` are
        refused, and so is `assign_series`.
    base_measure : {"uniform", "persistence"} or dict, optional
        The prior of the atoms' variance terms; by default the paper's uniform one. A dict gives
        Beta shapes by term, such as ``{"beta": (8, 2)}``. Or it states the prior by any of
        `persistence`, the Beta shapes of `alpha + beta`, (2, 1); `alpha_share`, the mean share of
        `alpha` in that, 0.5; and `level`, the median and the log sd of the long-run variance, the
        median series' variance and 1.5. "persistence" takes those three defaults.
    name : str
        Prefix variables and dims with ``name::``, to hold several panels in one model.

    Returns
    -------
    pymc.Model
        The enclosing model if there is one, else a new one. Its traces store each hyperparameter
        in `constant_data`, or in `posterior` if it is a tensor. With one regime it has no `states`
        or `common_transition`, and `transition` is one.

    Raises
    ------
    ValueError
        For infinite values, a constant or non-numeric series, duplicate names or dates, dates out
        of order, or an impossible hyperparameter or start. A series with fewer than two
        observations is refused too, unless you pass each argument whose default needs a variance.

    Warns
    -----
    UserWarning
        If a series is all positive, or wanders like a price. If it has eight exact zeros in a row,
        or a fifth of it is zero, since a variance can collapse onto them: mark halts with NaN. And
        if the table looks transposed, which is when dates run across its columns, or when it is
        undated and has over 20 series and more series than periods.

    Notes
    -----
    The market multiplier's coefficients are in `constant_data`, as `multiplier_coefficients`. Their
    estimate leaves out halts and repeated prices, as `forecast` defines them. From its ninth period
    on, a halt is also left out of the multiplier's moving averages.

    Each continuous variable behind a hyperparameter, if it has at most 16 entries, gets adaptive
    Metropolis moves. They integrate out the sticks or shift the series' terms along with it, and
    they respect your own Potentials. One variable may serve several panels. `pm.sample` runs NUTS
    on these variables as well.

    A fixed regime path would pin a shift's coefficients down, so the sampler sums the paths out
    for them. It does so for each variable that has at most 16 entries and enters only the shifts,
    and NUTS samples any other. The paper's sampler refuses shifts.

    The variance is never clamped. With a `scale` :math:`c_i`, the priors apply to
    :math:`\mu_{ik} / c_i` and :math:`\gamma_{ik} / c_i^2`.

    In a `base_measure`, terms that are left out stay uniform, and the Beta shapes of `gamma` apply
    to `gamma / gamma_max`. The `level` is a variance of the returns after division by any `scale`.
    To respect the bound :math:`a`, which is `gamma_max`, it is defined by
    :math:`\gamma / (1 - \gamma / a) = (1 - \alpha - \beta) \times \text{level}`. So it is the
    long-run variance while :math:`\gamma` is well below :math:`a`. Beside `persistence`,
    `leverage` keeps Beta shapes of its own.
    """
    _check_options(n_regimes, order_by, leverage=leverage, stationary=stationary, coupled=coupled)
    shock = _shock_parameters(innovations, dof=dof, skew=skew)
    enclosing = pm.Model.get_context(error_if_none=False)
    frame = as_frame(as_frame_of(returns, enclosing))
    shifts = {"transition_shift": transition_shift, "variance_shift": variance_shift}
    dependence = Dependence.of(frame, n_regimes, coupled, lags, **shifts)
    factor = None if multiplier is None else as_multiplier(multiplier, frame, returns)
    divided = factor.divide(frame) if factor else frame
    if scale is False and clusters is None and (problem := unlike_scales(frame)):
        warnings.warn(problem, stacklevel=3)
    scale = _scales(scale, divided)
    if init_variance is None:
        init_variance = hyper.series_variances(divided, "init_variance")
    init_variance = hyper.by_series("init_variance", init_variance, frame.columns)
    optional = {
        "mean_spread": mean_spread,
        "precision": precision,
        "gamma_max": gamma_max,
        "base_mean": base_mean,
        "base_sd": base_sd,
        "transition_precision": transition_precision,
    }
    settings = {"discount": discount, "concentration": concentration, "min_stay": min_stay}
    if missing := [key for key, value in settings.items() if value is None]:
        raise ValueError(f"{missing[0]} must be one finite number, got None.")
    settings |= hyper.with_defaults(optional, divided / scale)
    settings |= {key: value for key, value in shock.items() if value is not None}
    hyper.check_hyperparameters(settings, n_regimes)
    labels = None if clusters is None else cluster_codes(clusters, frame.columns, n_regimes)
    if labels is not None:
        idle = {"discount": 0.0, "concentration": _CONCENTRATION}
        if truncation is not None or not all(
            np.array_equal(settings.pop(k), v) for k, v in idle.items()
        ):
            raise ValueError(
                "discount, concentration and truncation have no effect with clusters=."
            )
        truncation = int(labels.max()) + 1
    if truncation is None:
        truncation = hyper.choose_truncation(frame.shape[1], concentration, discount)
    check_counts(truncation=truncation)
    names = TERMS if leverage else TERMS[:-1]
    roles = [*_ALWAYS, *settings, *names, *(f"{term}_atom" for term in names)]
    base = read_base_measure(
        base_measure, names, lambda: np.median(hyper.series_variances(divided / scale, "the level"))
    )
    roles += ["sticks"] * (labels is None) + [*BASE_ROLES] * (base is not None)
    roles += ["common_transition", "states"] * (n_regimes > 1)
    roles += [*shock] + ["mean"] * (mean is not None) + dependence.roles
    roles += ["multiplier", *factor.market] if factor else []
    if truncation > _LARGEST_TRUNCATION:
        raise ValueError(f"truncation must be at most {_LARGEST_TRUNCATION:,}, got {truncation:,}.")

    outer = pm.Model() if enclosing is None else enclosing
    with outer, pm.Model(name) if name else nullcontext(outer) as model:
        _record_roles(
            model, roles, settings | {"init_variance": init_variance, "multiplier": multiplier}
        )
        axes = Axes(model, frame, n_regimes, truncation)
        if unit := recorded_unit(returns):
            hyper.record_constant(model, UNIT_VARIABLE, list(UNITS).index(unit))
        hyper.record_constant(model, "order_by", ORDERS[order_by])
        hyper.record_constant(model, "stationary", int(stationary))
        scale = hyper.record_constant(model, "scale", scale, axes.dims("series"))
        given = {k: hyper.record(model, k, v, axes.dims("regime")) for k, v in settings.items()}
        given |= {key: _SHOCK_PRIORS[key](key) for key in shock if key not in given}
        for role, value in zip(BASE_ROLES, base or (), strict=False):
            hyper.record_constant(model, role, np.asarray(value, float))
        cluster = declare_clusters(model, axes, given, labels)
        terms = declare_terms(axes, given, cluster, scale, names, base)
        observed = returns.T if hyper.is_tensor(returns) else frame.to_numpy().T
        inputs = dependence.declare(model, frame, n_regimes)
        states = declare_paths(axes, given, observed, inputs.pop("transition_shift", None))
        MSGARCH(
            "returns",
            **terms,
            **inputs,
            states=states,
            init_variance=hyper.record(model, "init_variance", init_variance, axes.dims("series")),
            dof=given.get("dof"),
            skew=given.get("skew"),
            mean=record_mean(model, mean, frame),
            multiplier=record_multiplier(model, factor, frame) if factor else None,
            order_by=order_by,
            stationary=stationary,
            observed=observed,
            dims=axes.dims("series", "time"),
            size=frame.shape[1:],
        )
    return outer


def _shock_parameters(innovations: str, **given: Any) -> dict[str, Any]:
    """Those that these shocks have; None for one that is to be learned."""
    if not isinstance(innovations, str) or innovations not in _INNOVATIONS:
        raise ValueError(f"innovations must be 'normal', 't' or 'skewt', got {innovations!r}.")
    for name, value in given.items():
        if value is not None and name not in _INNOVATIONS[innovations]:
            takers = " or ".join(repr(key) for key, own in _INNOVATIONS.items() if name in own)
            raise ValueError(f"{name} applies only with innovations={takers}.")
    return {name: given[name] for name in _INNOVATIONS[innovations]}


def _check_options(n_regimes: int, order_by: Any, **flags: Any) -> None:
    check_counts(n_regimes=n_regimes)
    check_regimes(order_by, n_regimes)
    for name, flag in flags.items():
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, got {flag!r}.")


def _record_roles(model: Any, roles: list[str], given: dict[str, Any]) -> None:
    """Record which variables are the panel's, after checking that their names are free."""
    taken = model.root.named_vars
    if model.name_for(FORMAT_VARIABLE) in taken:
        raise ValueError("The model already holds a panel of this name; pass another name=.")
    for role in roles:
        if model.name_for(role) in taken and taken[model.name_for(role)] is not given.get(role):
            raise ValueError(
                f"The panel has a variable {role!r} of its own, so give yours another name, or "
                "pass name= to prefix the panel's."
            )
    for name, values in panel_record(roles).items():
        for dim in values.dims:
            model.add_coord(model.name_for(dim), values[dim].values.tolist())
        hyper.record_constant(model, name, values.values, tuple(map(model.name_for, values.dims)))


def _scales(scale: Any, frame: pd.DataFrame) -> np.ndarray:
    if isinstance(scale, bool | np.bool_):
        return np.sqrt(hyper.series_variances(frame, "scale")) if scale else np.ones(frame.shape[1])
    if hyper.is_tensor(scale):
        raise ValueError("scale must be True, False or numbers: the defaults are derived from it.")
    return hyper.by_series("scale", scale, frame.columns)
