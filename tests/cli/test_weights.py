import numpy as np
import pandas as pd
import pytest

from pymc_msgarch.cli.named_values import read_amounts, read_labels, read_weights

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
        ("NA,0.25\n0700,0.5-", {"portfolio": ONE}),
        ("NA,1,.25\n0700,0,-.5", {"portfolio 1": {"NA": 1, "0700": 0}, "portfolio 2": ONE}),
        ("n,value,equal weight\nNA,.25,.25\n0700,-.5,-.5", {"value": ONE, "equal weight": ONE}),
        ("ticker,weight(%)\nNA,25\n0700,-50.0", {"weight(%)": ONE}),
        ("ticker,mine\n,%\nNA,25\n0700,-50", {"mine": ONE}),
        ("ticker,mine (%)\nNA,0.25\n0700,0.75", {"mine (%)": {"NA": 0.25, "0700": 0.75}}),
        ("Rank,Name,Ticker,Local,mine\n1,A,NA,NA,.25\n2,B,0700,T,-.5", {"mine": ONE}),
        ("Date,2024-04-22\nticker,sector,w\nNA,a,.25\n0700,b,-.5", {"w": ONE}),
        ("ticker,Weight,Beta\nNA,.25,1.1\n0700,-.5,0.9", {"Weight": ONE}),
    ],
)
def test_layouts(read, text, expected):
    assert read(text) == read(text, "utf-16") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("NAA,0.5\n0700,0.5", "no series is named 'NAA'"),
        ("name,w\nNAA,(50%)\n0700,0.5", "no series is named 'NAA'"),
        ("NA,0.25\n0700,0.25\nNestle,0.5", "no series is named 'Nestle'"),
        ("NA,0.25\n0700,0.25\nTotal SA,0.4", "no series is named 'Total SA'"),
        ("Ticker,Name,w\nNAA,A Bank,0.5\n0700,B,0.5", "no series is named 'NAA'"),
        ("NA,60%\n0700,40", "row 2: .*use one unit"),
        ('NA,"12,500"\n0700,"7,500"', "decimal mark or a thousands separator"),
        ("name,Value\nNA,12.500\n0700,500", "decimal mark or a thousands separator"),
        ("name,value\nNA,$12,500\n0700,$7,500", "needs quotation marks"),
        ("name,w (%)\nNA,1.2\n0700,0.7", "percentages or fractions"),
        ("name,Qty,Price\nNA,100,60\n0700,40,62.5", "quantities, prices or values"),
        ("name,Aantal,Koers,Waarde\nNA,100,60,6000\n0700,40,50,2000", "'Market value'"),
        ("name,Side,Value\nNA,Long,600\n0700,Short,400", "row 3: .*minus sign"),
        ("Portfolio,name,Weight\na,NA,1\nb,0700,1", "several portfolios"),
        ("Date,NA,0700\n2024-01-31,1,0\n2024-02-29,0,1", "several dates"),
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
    with pytest.raises(ValueError, match=f"weights.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    "total", ["Total,-0.25", "Summe:,1", ",-0.25", "Positions:,2", "Total equities,-0.25"]
)
def test_a_total_is_no_holding(read, capsys, total):
    assert read(f"name,w\nNA,0.25\n0700,-0.5\n{total}") == {"w": ONE}
    assert "skipped row 4" in capsys.readouterr().err


FUND = """\ufeffA Broad Fund
Positions on,"Apr 22, 2024"
Units in issue,"1,250,000"

Name,Ticker,Sector,Market Value,Weight (%),Currency
A Bank,NA,Financials,"410,000.00",41.00,USD
A Portal,0700,Media,"275,000.00",27.50,USD

"Positions change daily, and this list is no advice."
"""
BROKER = """Instrument,Quantity,Average cost,Last price,Current value,Profit
NA,100,52.00,60.00,6000.00,800.00
0700,40,70.00,62.50,2500.00,-300.00
Nestlé SA,25,55.00,60.00,1500.00,125.00
"""


def test_lists_of_positions_are_one_portfolio(read):
    assert read(FUND) == {"Weight (%)": {"NA": 0.41, "0700": 0.275}}
    assert read(BROKER) == {"Current value": {"NA": 0.6, "0700": 0.25, "Nestlé SA": 0.15}}


@pytest.mark.parametrize(
    "text",
    [
        'NA,"$12,500"\n0700,"($7,500)"',
        "NA;12.500 €\n0700;-7.500 €",
        'name,Market value\nNA,"12,500"\n0700,"-7,500"',
        "Titel;Wert (€)\nNA;12.500\n0700;-7.500",
    ],
)
def test_money_keeps_its_thousands(read, tmp_path, text):
    assert list(read(text).values()) == [{"NA": 0.625, "0700": -0.375}]
    values, measure, *_ = read_amounts(tmp_path / "weights.csv", SERIES, ("money",))
    assert (list(values.squeeze()), measure) == ([12500, -7500], "money")


def test_counts_of_shares_can_be_asked_for(tmp_path):
    (tmp_path / "positions.csv").write_text(BROKER, "utf-8")
    values, measure, *_ = read_amounts(tmp_path / "positions.csv", SERIES, ("shares", "money"))
    assert (list(values["Quantity"]), measure) == ([100, 40, 25], "shares")


def test_several_currencies_are_queried(read):
    with pytest.warns(UserWarning, match="'JPY', 'USD'"):
        read("name,Value,Currency\nNA,6000,USD\n0700,4000,JPY")


@pytest.mark.parametrize("seed", range(20))
def test_weights_survive_any_arrangement(read, seed):
    rng = np.random.default_rng(seed)
    weights = rng.integers(-9000, 9000, 3) / 10_000
    separator, decimal = [",.", ";,", "\t.", "|,"][rng.integers(4)]
    heading, spelling, scale = [
        ("Weight", "{:.4f}", 1),
        ("Weight", "{:.2f}%", 100),
        ("% of net assets", "{:.2f}", 100),
    ][rng.integers(3)]
    columns = {
        "Ticker": SERIES,
        "Sector": list("xyz"),
        "Shares": rng.integers(100, 900, 3),
        heading: [spelling.format(scale * weight).replace(".", decimal) for weight in weights],
    }
    table = pd.DataFrame(columns).sample(frac=1, random_state=rng)
    text = table.sample(frac=1, axis=1, random_state=rng).to_csv(sep=separator, index=False)
    found = read(rng.choice(["", "Holdings\n\n"]) + text + rng.choice(["", "\nSource: a fund"]))
    assert found == {heading: pytest.approx(dict(zip(SERIES, weights, strict=True)))}


@pytest.mark.parametrize(
    ("text", "name"), [(FUND, "NA"), (FUND, "0700"), (BROKER, "NA"), (BROKER, "Nestlé SA")]
)
def test_no_misspelt_position_is_lost(read, text, name):
    with pytest.raises(ValueError, match="no series is named 'Other'"):
        read(text.replace(name, "Other"))


def test_labels_below_a_title(tmp_path):
    (tmp_path / "labels.csv").write_text("Sectors\n\nsector;ticker\nbanks;NA\nmedia;0700\n")
    assert read_labels(tmp_path / "labels.csv", SERIES).to_dict() == {
        "NA": "banks",
        "0700": "media",
    }


def test_bare_percentages_are_queried(read):
    with pytest.warns(UserWarning, match="add up to 100"):
        assert read("NA,60\n0700,40") == {"portfolio": {"NA": 60, "0700": 40}}
    with pytest.warns(UserWarning, match="add up to 58"):
        read("NA,40\n0700,18")


def test_a_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    pd.Series(ONE, name="mine").to_excel(tmp_path / "weights.xlsx")
    np.testing.assert_allclose(
        read_weights(tmp_path / "weights.xlsx", SERIES)["mine"], [0.25, -0.5]
    )
