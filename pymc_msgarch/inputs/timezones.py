"""Time zones as text that pandas reads back on any machine."""

import datetime
import os
import re
import warnings
import zoneinfo
from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

# Hours east of UTC. Release 0.1.0 saved a named offset as its name alone.
_ABBREVIATIONS: dict[str, tuple[float, ...]] = {
    **{"EDT": (-4,), "CDT": (-5,), "MDT": (-6,), "PST": (-8,), "PDT": (-7,), "BRT": (-3,)},
    **{"WEST": (1,), "CEST": (2,), "EEST": (3,), "MSK": (3,), "SAST": (2,), "Z": (0,)},
    **{"HKT": (8,), "SGT": (8,), "JST": (9,), "KST": (9,), "AEST": (10,), "AEDT": (11,)},
    **{"NZST": (12,), "NZDT": (13,), "BST": (1,), "CST": (-6, 8), "IST": (1, 2, 5.5)},
}
_UNKNOWN_ZONE = (KeyError, ValueError, OSError)


def zone_name(dates: pd.DatetimeIndex) -> str:
    """An IANA name or a fixed offset under which `dates` show the same clock times."""
    clock = dates.tz_localize(None)
    for name in _candidates(dates):
        with suppress(*_UNKNOWN_ZONE):
            if dates.tz_convert(name).tz_localize(None).equals(clock):
                return name
    raise ValueError(
        f"The time zone {dates.tz} cannot be saved, as it matches no named one. Convert the dates "
        "with tz_convert."
    )


def _candidates(dates: pd.DatetimeIndex) -> Iterator[str]:
    zone = dates.tz
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo, pytz
        yield name
    if name := _iana_name(str(zone)):
        yield name
    for date in dates.dropna()[:1]:
        yield str(datetime.timezone(date.utcoffset()))
    yield from sorted(zoneinfo.available_timezones() - {"localtime"})


def _iana_name(description: str) -> str | None:
    """The name in dateutil's description of a zone, which holds a path on one machine."""
    if description in ("tzlocal()", "tzfile('/etc/localtime')"):
        path = os.environ.get("TZ", "").lstrip(":") or os.path.realpath("/etc/localtime")
    elif match := re.fullmatch(r"tzfile\('(.+)'\)", description):
        path = re.sub(r"\\+", "/", match[1])
    else:
        return None
    return re.sub(r"^.*/zoneinfo[^/]*/(posix/)?", "", path)


def in_zone(utc: pd.DatetimeIndex, name: str) -> pd.DatetimeIndex:
    """UTC times in a zone from `zone_name`, or in one that release 0.1.0 saved as `str(zone)`."""
    dates = utc.tz_localize("UTC")
    with suppress(*_UNKNOWN_ZONE):
        return dates.tz_convert(_described_zone(name, dates))
    warnings.warn(
        f"The fit's time zone {name!r} is unknown or ambiguous, so its times are given in UTC.",
        stacklevel=4,
    )
    return dates


def _described_zone(name: str, dates: pd.DatetimeIndex) -> str | datetime.tzinfo:
    def fixed(**offset: float) -> datetime.tzinfo:
        return datetime.timezone(datetime.timedelta(**offset))

    if name == "tzutc()":
        return "UTC"
    if match := re.fullmatch(r"tzoffset\(.*, (-?[\d.]+)\)", name):
        return fixed(seconds=float(match[1]))
    if match := re.fullmatch(r"pytz\.FixedOffset\((-?\d+)\)", name):
        return fixed(minutes=int(match[1]))
    if match := re.fullmatch(r"tzstr\('(?:UTC|GMT)([+-])(\d\d?)(?::?(\d\d))?'\)", name):
        return f"UTC{match[1]}{match[2]:0>2}:{match[3] or '00'}"
    zones = [fixed(hours=hours) for hours in _ABBREVIATIONS.get(name, ())]
    if len(zones) > 1:  # plain dates fall on midnight in only one of them
        zones = [zone for zone in zones if dates.tz_convert(zone).is_normalized]
    return zones[0] if zones else _iana_name(name) or name
