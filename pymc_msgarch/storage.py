"""Saved fits: plain netCDF-4 with one group per group of the trace. Nothing is pickled."""

import io
import json
import os
import warnings
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from pymc_msgarch.compat.arviz import Trace, from_groups, get_group, group_names
from pymc_msgarch.compat.roles import ALLOCATION_MARK, FORMAT_VARIABLE, check_format, marked
from pymc_msgarch.disk.atomic import replacing
from pymc_msgarch.inputs.timezones import in_zone, zone_name

_SAMPLE_DIMS = "sample_dims"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# netCDF has neither time zones nor periods, so these attributes of a coordinate restore them.
_TIMEZONE, _PERIOD = "msgarch_timezone", "msgarch_period"
_DURATIONS = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds", "nanoseconds")


def save_fit(idata: Trace, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a trace to a netCDF file that `load_fit` and ArviZ can open.

    The arrays are compressed and carry checksums, and the file appears only once complete.

    Parameters
    ----------
    idata
        From `sample`, `pm.sample` or `make_trace`.
    path
        The file to write, conventionally ending in ``.nc``.
    overwrite
        Whether an existing file may be replaced.

    Raises
    ------
    OSError
        If the write fails, as on a full disk. Nothing is left behind, and an older file stays.
    """
    path = Path(path)
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists; give overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to save the fit in.")
    groups = {name: get_group(idata, name) for name in group_names(idata)}
    _check_is_fit(groups, "The trace")
    tree = xr.DataTree.from_dict({name: _storable(group, name) for name, group in groups.items()})
    tree.attrs = _storable_attrs(idata.attrs)
    # Built in memory, because HDF5 crashes the process when a write of its own fails.
    # The view that xarray would return can crash Python's garbage collector after an error.
    tree.to_netcdf(content := io.BytesIO(), engine="h5netcdf")
    with replacing(path) as temporary:
        temporary.write_bytes(content.getvalue())


def load_fit(path: str | os.PathLike[str]) -> Trace:
    """Read a saved fit into memory.

    Parameters
    ----------
    path
        A file from `save_fit`, or from the trace's own ``to_netcdf``, under either ArviZ.

    Returns
    -------
    InferenceData or xarray.DataTree
        Whichever the installed ArviZ uses.

    Raises
    ------
    ValueError
        If the file is damaged, is not a fit of this model, or comes from a newer release.
    """
    path = Path(path)
    with path.open("rb") as file:
        if file.read(len(_HDF5_SIGNATURE)) != _HDF5_SIGNATURE:
            raise ValueError(f"{path} is not a saved fit: it is not a netCDF-4 file.")
    try:
        # If h5netcdf meets a damaged root, its half-built file prints a traceback when collected.
        with h5py.File(path) as root:
            dict(root.attrs)
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
            attrs = dict(tree.attrs)
            groups = {name: _restored(node.to_dataset().load()) for name, node in tree.items()}
    except MemoryError:
        raise
    except Exception as error:  # HDF5 reports damage through many kinds of exception
        raise ValueError(f"{path} is damaged or incomplete ({error}).") from error
    _check_is_fit(groups, str(path))
    idata = from_groups(groups)
    idata.attrs = attrs
    return idata


def _check_is_fit(groups: Mapping[str, xr.Dataset], subject: str) -> None:
    versions = [
        values
        for name, values in groups.get("constant_data", xr.Dataset()).items()
        if str(name).rpartition("::")[2] == FORMAT_VARIABLE
    ]
    if not versions and not marked(groups.get("constant_data", xr.Dataset()), ALLOCATION_MARK):
        raise ValueError(
            f"{subject} is not a fit of panel_model: its constant_data lack {FORMAT_VARIABLE!r}. "
            "For a model written by hand, pass the trace through make_trace first."
        )
    for version in versions:
        check_format(version)
    needed = ("posterior", "observed_data") if versions else ("posterior",)
    if lacking := [name for name in needed if not groups.get(name)]:
        raise ValueError(f"{subject} is incomplete: it has no {' and no '.join(lacking)}.")


def _storable(group: xr.Dataset, group_name: str) -> xr.Dataset:
    objects = [
        str(name)
        for name, values in group.items()
        if values.dtype == object and not all(isinstance(x, str) for x in values.values.flat)
    ]
    if objects:
        warnings.warn(
            f"{', '.join(objects)} in {group_name} hold Python objects and are not saved.",
            stacklevel=4,
        )
    group = group.drop_vars(objects)
    labels = {name: _storable_labels(name, index) for name, index in group.indexes.items()}
    group = group.assign_coords(labels).drop_encoding()
    group.attrs = _storable_attrs(group.attrs)
    for variable in group.variables.values():
        variable.attrs = _storable_attrs(variable.attrs)
        if variable.dtype.kind in "OU":
            variable.encoding["dtype"] = "S1"  # HDF5 has no checksums for variable-length text
        if variable.ndim and variable.size:
            variable.encoding |= {"zlib": True, "complevel": 1, "fletcher32": True}
    return group


def _storable_labels(name: Hashable, index: pd.Index) -> xr.Variable:
    if index.dtype == object:  # as PyMC leaves periods and dates with a time zone
        index = pd.Index(index.tolist())
    if isinstance(index, pd.PeriodIndex):
        return xr.Variable([name], index.to_timestamp(), {_PERIOD: index.freqstr})
    if index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return xr.Variable([name], index.tz_convert(None), {_TIMEZONE: zone_name(index)})
    values = np.asarray(index)
    if values.dtype == object and not all(isinstance(label, str) for label in values):
        raise ValueError(
            f"The labels of {name!r} cannot be saved: they must be all text, all numbers or all "
            f"dates, not {index.inferred_type}."
        )
    return xr.Variable([name], values)


def _storable_attrs(attrs: Mapping[Any, Any]) -> dict[Hashable, Any]:
    """Text, numbers and arrays stay, and so do the dims that ArviZ reads; the rest becomes JSON."""
    plain = str | int | float | np.number | np.ndarray
    return {
        name: value
        if (isinstance(value, plain) and not isinstance(value, bool))
        or (name == _SAMPLE_DIMS and isinstance(value, list) and len(value) > 1)
        else json.dumps(value, default=str)
        for name, value in attrs.items()
    }


def _restored(group: xr.Dataset) -> xr.Dataset:
    for name, index in list(group.indexes.items()):
        attrs = group[name].attrs
        if _PERIOD in attrs:
            group = group.assign_coords({name: index.to_period(attrs[_PERIOD])})
        elif _TIMEZONE in attrs:
            group = group.assign_coords({name: in_zone(index, attrs[_TIMEZONE])})
        elif attrs.get("units") in _DURATIONS:
            group = group.assign_coords({name: pd.to_timedelta(index, unit=attrs["units"])})
    if isinstance(dims := group.attrs.get(_SAMPLE_DIMS), str) and dims.startswith("["):
        group = group.assign_attrs({_SAMPLE_DIMS: json.loads(dims)})
    return group.drop_encoding()
