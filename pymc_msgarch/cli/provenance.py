"""How the command line made a fit. It travels in the trace, as JSON, for the later commands."""

import json
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from pymc_msgarch.compat.arviz import Trace, get_group
from pymc_msgarch.compat.roles import UNIT_VARIABLE
from pymc_msgarch.inputs.units import UNITS

_ATTRIBUTE = "msgarch_command"


@dataclass
class Provenance:
    """Empty for a fit that was made in Python."""

    source: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reading: dict[str, Any] = field(default_factory=dict)
    preset: str | None = None
    levels: list[float] = field(default_factory=list)
    portfolio: dict[str, Any] = field(default_factory=dict)  # a `portfolios.Request`
    prices: dict[str, float] = field(default_factory=dict)  # at the fit's end, where known
    growth: bool = False  # whether the series are sectors' monthly growth, which has no risk
    fitted_unit: str | None = None  # what the model itself recorded

    @property
    def in_log_percent(self) -> bool:
        """Whether the returns are known to be percent log returns, as those of prices are."""
        return any("percent log returns" in note for note in self.notes)

    @property
    def unit(self) -> str | None:
        """That of the returns, as `compound` names it, if it is known."""
        simple = {"percent": "simple percent", "fraction": "simple decimal"}
        stated = simple.get(self.reading.get("compounding", ""), self.fitted_unit)
        return "percent" if self.in_log_percent else stated

    def record(self, idata: Trace) -> None:
        idata.attrs = {**idata.attrs, _ATTRIBUTE: json.dumps(asdict(self))}

    @classmethod
    def of(cls, idata: Trace) -> "Provenance":
        stored = json.loads(idata.attrs.get(_ATTRIBUTE, "{}"))
        constants = get_group(idata, "constant_data")
        units = {x.item() for name, x in constants.items() if str(name).endswith(UNIT_VARIABLE)}
        stored["fitted_unit"] = list(UNITS)[int(units.pop())] if len(units) == 1 else None
        return cls(**{item.name: stored[item.name] for item in fields(cls) if item.name in stored})
