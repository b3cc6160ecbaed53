"""Full disks, and files that Windows will not replace. Sampling is mocked."""

import errno
import os
import re
import tempfile
from pathlib import Path

import pytest

from pymc_msgarch.cli import commands
from tests.cli.test_folder import NEW_MU, contents, finished, fit, mu_of, saved  # noqa: F401
from tests.disk.limits import largest_file

# ruff: noqa: F811  (the fixtures above are arguments below)


@pytest.fixture(autouse=True)
def spare(tmp_path, monkeypatch):
    """Stand-ins for the home and temporary folders."""
    for name in ("home", "temporary"):
        (tmp_path / name).mkdir()
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "home")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))


def fill(monkeypatch, *folders, name=""):
    """No file with this name can be written in these folders, beyond its first bytes."""
    write = Path.write_bytes

    def write_or_fail(path, content):
        if name in path.name and any(path.resolve().is_relative_to(top) for top in folders):
            write(path, content[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", write_or_fail)


def error_line(err):
    [line] = [line for line in err.splitlines() if line.startswith("msgarch: error")]
    assert "Traceback" not in err and ".partial" not in line
    return line


def test_with_nowhere_to_write_there_is_one_line_and_no_file(fit, tmp_path):
    with largest_file(20_000):
        status, _, err = fit()
    assert status == 1
    assert re.search(r"error: out/fit\.nc: File too large .*draws are lost", error_line(err))
    assert {path.name for path in tmp_path.rglob("*")} == {"prices.csv", "home", "temporary"}


@pytest.mark.parametrize(("full", "free"), [(["out"], "home"), (["out", "home"], "temporary")])
def test_on_a_full_disk_the_draws_go_to_another(fit, finished, tmp_path, monkeypatch, full, free):
    before = contents(finished)
    fill(monkeypatch, *(tmp_path / name for name in full))
    status, _, err = fit("--overwrite")
    kept = Path(re.search(r"No space left.*'msgarch report (.*)'", error_line(err))[1])
    assert (status, kept.parent.name, mu_of(kept)) == (1, free, NEW_MU)
    assert contents(finished) == before and len(list(finished.iterdir())) == len(before)
    assert list(tmp_path.rglob("msgarch-*")) == [kept]


def test_a_table_that_does_not_fit_leaves_the_draws(fit, tmp_path, monkeypatch):
    fill(monkeypatch, tmp_path, name="volatility.csv")
    line = error_line(fit()[2])
    assert "out/volatility.csv: No space left" in line and "'msgarch report out'" in line
    assert os.listdir(tmp_path / "out") == ["fit.nc"]


@pytest.fixture(params=["links", "no links"])
def open_in_excel(request, monkeypatch):
    """As on Windows, a file in this list can be neither renamed, replaced nor deleted."""
    held = []

    def refusing(call):
        def guarded(*paths, **options):
            if any(Path(os.path.abspath(path)) in held for path in paths):
                raise PermissionError(errno.EACCES, "Permission denied", str(paths[0]))
            return call(*paths, **options)

        return guarded

    def no_privilege(*_, **__):
        raise OSError(errno.EINVAL, "A required privilege is not held by the client")

    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    if request.param == "no links":
        monkeypatch.setattr(os, "symlink", no_privilege)
    return held


def test_an_open_table_is_noticed_before_the_fit(fit, finished, open_in_excel):
    open_in_excel.append(finished / "risk.csv")
    status, _, err = fit("--overwrite", meanwhile=lambda: pytest.fail("It sampled."))
    assert status == 1
    assert re.search(r"out/risk\.csv: .*open in another program.*close it", error_line(err))


def test_a_table_opened_during_the_fit_loses_neither_result(
    fit, run, finished, open_in_excel, monkeypatch
):
    before = contents(finished)
    status, _, err = fit(
        "--overwrite", meanwhile=lambda: open_in_excel.append(finished / "risk.csv")
    )
    assert status == 1
    assert re.search(r"risk\.csv: .*close it, and run 'msgarch report out'", error_line(err))
    assert contents(finished) == before
    assert error_line(run("report", "out")[2]) == error_line(err)

    open_in_excel.clear()
    monkeypatch.setattr(commands, "analyse", lambda *_: pytest.fail("It was analysed again."))
    assert run("report", "out")[0] == 0
    assert (mu_of(finished), contents(finished)["report.html"]) == (NEW_MU, b"new report")
    assert [path.name for path in finished.iterdir() if path.is_dir()] == ["earlier-fit"]
