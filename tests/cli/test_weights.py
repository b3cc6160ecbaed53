import numpy as np
import pandas as pd
import pytest

from pymc_msgarch.cli.named_values import read_weights

SERIES = pd.Index(["NA", "0700", "Nestlé SA"])
ONE = {"NA": 0.25, "0700": -0.5}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "weights.csv").write_bytes(text.encode(encoding))
        return read_weights(tmp_path / "weights.csv", SERIES).to_dict()

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("NA,0.25\n0700,-0.5\n", {"portfolio": ONE}),
        ("\ufeffTicker;Mine\r\nNA;0,25\r\n\r\n0700;-0,5\r\n", {"Mine": ONE}),
        ('NA,"25,0 %"\n0700,(50%)', {"portfolio": ONE}),
        ("NA 25%\n0700 -50%", {"portfolio": ONE}),
        ("sep=;\n;NA;0,25;\n;0700;-0,5;", {"portfolio": ONE}),
        (",2024\nNA,.25\n0700,-.5", {"2024": ONE}),
        ("NA,0700\n0.25,-0.5", {"portfolio": ONE}),
        ("NA\t0700\n25%\t-50%\n25%\t-50%", {"portfolio 1": ONE, "portfolio 2": ONE}),
        ("fund,NA,0700\na,0.25,-0.5\nb,1,0", {"a": ONE, "b": {"NA": 1, "0700": 0}}),
        ("what,a,b\nNA,0.25,1\n0700,-0.5,0", {"a": ONE, "b": {"NA": 1, "0700": 0}}),
        ("Nestlé SA,1", {"portfolio": {"Nestlé SA": 1}}),
        ("NA\n1", {"portfolio": {"NA": 1}}),
    ],
)
def test_layouts(read, text, expected):
    assert read(text) == read(text, "utf-16") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("NAA,0.5\n0700,0.5", "no series is named 'NAA'"),
        ("NAA,\n0700,0.5", "no series is named 'NAA'"),
        ("NA,700\n0.5,0.5", "no series is named"),
        ("NA,XX\n0.5,0.5", "no series is named 'XX'"),
        ("NA,\n0700,0.5", "'NA' is blank"),
        ("NA,NaN\n0700,0.5", "'NA' is 'NaN', not a number"),
        ("NA,0700\n0.5", "'0700' is blank"),
        ("NA,0.5\n,0.5", "no series name"),
        ("NA,0.5\nNA,0.5", "more than once"),
        ("NA;0,5\n0700;0.5", "one decimal mark"),
        ("name,weight\nNA,12,5", "decimal comma"),
        ("name,a,a\nNA,1,1", "same name"),
        ("NA,0\n0700,0", "holds nothing"),
        ("NA\n0700", "each with a weight"),
        ("", "empty"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ValueError, match=f"weights.csv: .*{message}"):
        read(text)


def test_bare_percentages_are_queried(read):
    with pytest.warns(UserWarning, match="add up to 100"):
        assert read("NA,60\n0700,40") == {"portfolio": {"NA": 60, "0700": 40}}


def test_a_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    pd.Series(ONE, name="mine").to_excel(tmp_path / "weights.xlsx")
    np.testing.assert_allclose(
        read_weights(tmp_path / "weights.xlsx", SERIES)["mine"], [0.25, -0.5]
    )
