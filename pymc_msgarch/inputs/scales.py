"""Panels whose series differ too much in scale to share clusters as they are."""

import pandas as pd

# Short series leave their terms room, so their chains cope with a larger ratio.
_LARGEST_RATIO, _LEAST_PERIODS = 5.0, 250


def unlike_scales(returns: pd.DataFrame) -> str:
    """A warning if `scale=True` is the likely cure for chains that will not mix; else ""."""
    sd = returns.std().where(returns.count() >= _LEAST_PERIODS)
    if not sd.max() > _LARGEST_RATIO * sd.min() > 0:
        return ""
    return (
        f"The series differ much in scale: the standard deviation of {sd.idxmax()!r} is "
        f"{sd.max() / sd.min():.1f} times that of {sd.idxmin()!r}. Such a fit may not converge, "
        "and its clusters mostly reflect scale. The likely cure is scale=True."
    )
