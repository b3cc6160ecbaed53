import datetime
import gc
import os
import sys

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil import tz
from xarray.indexes import PandasIndex

from pymc_msgarch.compat.arviz import from_groups, get_group, group_names
from pymc_msgarch.storage import load_fit, save_fit
from tests.disk.limits import largest_file
from tests.traces import build_trace, set_group, weekly_frame

RETURNS = weekly_frame(np.random.default_rng(0).normal(size=(12, 3)))


def trace(returns=RETURNS, **options):
    rng = np.random.default_rng(1)
    states = rng.integers(0, 2, (2, 5, 3, 12), dtype=np.int8)
    return build_trace(returns, mu=rng.normal(size=(2, 5, 3, 2)), states=states, **options)


def assert_same_trace(loaded, original):
    assert type(loaded) is type(original)
    assert sorted(group_names(loaded)) == sorted(group_names(original))
    for name in group_names(original):
        xr.testing.assert_equal(get_group(loaded, name), get_group(original, name))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


@pytest.mark.parametrize(
    "returns",
    [
        RETURNS.mask(RETURNS > 1).set_axis(["Nestlé", "茅台", "a/b "], axis=1),
        RETURNS.tz_localize("Asia/Tokyo"),
        RETURNS.to_period("W-FRI"),
        RETURNS.reset_index(drop=True).set_axis([7, 8, 9], axis=1),
    ],
    ids=["names", "time zone", "periods", "numbers"],
)
def test_round_trip(path, returns):
    original = trace(returns)
    save_fit(original, path)
    loaded = load_fit(path)
    assert_same_trace(loaded, original)
    assert get_group(loaded, "posterior")["states"].dtype == np.int8
    time = get_group(loaded, "observed_data").get_index("time")
    assert list(time) == list(returns.index)
    assert getattr(time, "tz", None) == getattr(returns.index, "tz", None)


@pytest.mark.parametrize("returns", [RETURNS.tz_localize("Asia/Tokyo"), RETURNS.to_period("W-FRI")])
def test_dates_that_pymc_left_as_objects(path, returns):
    original = trace(returns)
    for name in ("posterior", "observed_data"):
        labels = PandasIndex(returns.index.astype(object), "time")
        group = get_group(original, name).assign_coords(xr.Coordinates.from_xindex(labels))
        assert group.get_index("time").dtype == object
        set_group(original, name, group)
    save_fit(original, path)
    assert list(get_group(load_fit(path), "observed_data").get_index("time")) == list(returns.index)


def test_arviz_opens_our_files_and_we_open_its(path, tmp_path):
    original = trace(name="banks")
    save_fit(original, path)
    assert_same_trace(az.from_netcdf(path), original)
    original.to_netcdf(str(tmp_path / "own.nc"))
    assert_same_trace(load_fit(tmp_path / "own.nc"), original)


def test_objects_are_left_out_rather_than_pickled(path):
    original = trace()
    stats = xr.Dataset(
        {"odd": ("draw", np.array([object()] * 5)), "fine": ("draw", np.ones(5, bool))},
        attrs={"options": {"a": 1}},
    )
    set_group(original, "sample_stats", stats.expand_dims(chain=[0]))
    with pytest.warns(UserWarning, match="odd in sample_stats"):
        save_fit(original, path)
    loaded = get_group(load_fit(path), "sample_stats")
    assert list(loaded.data_vars) == ["fine"]
    assert loaded["fine"].dtype == bool
    assert loaded.attrs["options"] == '{"a": 1}'
    assert get_group(original, "sample_stats").attrs["options"] == {"a": 1}


def test_labels_of_mixed_types_are_refused(path):
    with pytest.raises(ValueError, match="labels of 'series'"):
        save_fit(trace(RETURNS.set_axis(pd.Index(["A", 2, "C"]), axis=1)), path)


def test_an_existing_file_is_replaced_only_when_asked_and_only_whole(path, monkeypatch):
    first, second = trace(), trace(2 * RETURNS)
    save_fit(first, path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        save_fit(second, path)

    def full_disk(descriptor):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        with pytest.raises(OSError, match="No space"):
            save_fit(second, path, overwrite=True)
    assert list(path.parent.iterdir()) == [path]
    assert_same_trace(load_fit(path), first)
    save_fit(second, path, overwrite=True)
    assert_same_trace(load_fit(path), second)


def test_a_write_that_fails_part_way_names_the_file_and_leaves_nothing(path):
    with largest_file(20_000), pytest.raises(OSError, match="File too large") as failure:
        save_fit(trace(), path)
    assert failure.value.filename == str(path)
    assert not list(path.parent.iterdir())


def test_a_newer_format_asks_for_an_upgrade(path):
    trace(settings={"msgarch_format": 99}).to_netcdf(str(path))
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        load_fit(path)


def test_other_files_are_named_for_what_they_are(path):
    path.write_text("Date,A\n")
    with pytest.raises(ValueError, match="not a netCDF-4 file"):
        load_fit(path)
    from_groups({"posterior": get_group(trace(), "posterior")}).to_netcdf(str(path))
    with pytest.raises(ValueError, match="not a fit of panel_model"):
        load_fit(path)


@pytest.mark.parametrize("damage", ["cut", "posterior/mu", "observed_data/series"])
def test_damage_is_noticed(path, damage):
    save_fit(trace(), path)
    content = bytearray(path.read_bytes())
    if damage == "cut":
        del content[-100:]
    else:
        with h5py.File(path) as file:
            chunk = file[damage].id.get_chunk_info(0)
        content[chunk.byte_offset + chunk.size // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged or incomplete"):
        load_fit(path)


def test_damage_at_the_root_prints_nothing_more(path, monkeypatch):
    printed = []
    monkeypatch.setattr(sys, "unraisablehook", printed.append)
    save_fit(trace(), path)
    content = bytearray(path.read_bytes())
    content[content.index(b"OHDR") + 20] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged or incomplete"):
        load_fit(path)
    gc.collect()
    assert not printed


def loaded_time(path):
    return get_group(load_fit(path), "observed_data").get_index("time")


def hours(count, *name):
    return datetime.timezone(datetime.timedelta(hours=count), *name)


@pytest.mark.parametrize(
    "zone",
    [tz.gettz("America/New_York"), tz.tzutc(), tz.tzoffset("X", 19800), hours(1, "CET")],
    ids=str,
)
def test_any_time_zone_keeps_its_clock_times(path, zone):
    returns = RETURNS.set_axis(pd.date_range("2020-01-31", periods=12, freq="ME", tz=zone))
    save_fit(trace(returns), path)
    assert list(map(str, loaded_time(path))) == list(map(str, returns.index))


def test_zones_as_release_0_1_saved_them(path):
    def save(description, zone):
        returns = RETURNS.tz_localize(zone)
        save_fit(trace(returns), path, overwrite=True)
        with h5py.File(path, "r+") as file:
            for group in file.values():
                if "time" in group:
                    group["time"].attrs["msgarch_timezone"] = description
        return returns.index

    for description, zone in {
        "tzfile('/elsewhere/zoneinfo/America/New_York')": "America/New_York",
        "tzutc()": "UTC",
        "tzoffset('IST', 19800)": hours(5.5),
        "pytz.FixedOffset(-240)": hours(-4),
        "EDT": hours(-4),
        "CST": hours(8),
    }.items():
        expected = save(description, zone)
        assert list(map(str, loaded_time(path))) == list(map(str, expected))
    expected = save("exchange time", hours(3))
    with pytest.warns(UserWarning, match="'exchange time' is unknown.*UTC"):
        assert list(loaded_time(path)) == list(expected)


def test_durations_come_back_as_durations(path):
    index = pd.to_timedelta(np.arange(12) * 90, unit="min")
    save_fit(trace(RETURNS.set_axis(index)), path)
    assert list(loaded_time(path)) == list(index)


@pytest.mark.parametrize("stored", [["chain", "draw"], '["chain", "draw"]', ["draw"], []])
def test_the_sample_dims_that_arviz_reads_come_back_as_a_list(stored, path):
    idata = trace()
    idata["posterior"].attrs["sample_dims"] = stored
    save_fit(idata, path)
    expected = ["chain", "draw"] if isinstance(stored, str) else stored
    assert load_fit(path)["posterior"].attrs["sample_dims"] == expected
