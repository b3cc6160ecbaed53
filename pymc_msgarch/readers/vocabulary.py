"""Column headings with a known meaning, in the languages of the common download sites."""

import re
import unicodedata


def key(heading: str) -> str:
    """Reduce a heading to letters and digits, so that 'Adj. Close*' equals 'adjClose'."""
    letters = unicodedata.normalize("NFKD", heading).casefold()
    return "".join(filter(str.isalnum, letters))


def _keys(words: str) -> tuple[str, ...]:
    return tuple(key(word) for word in words.split())


DATE = _keys(
    "date dates datetime timestamp tradedate observationdate datadate caldt timeperiod datum data "
    "fecha tarih дата 日期 日付 날짜 일자 trddt tradingdate dlycaldt mthcaldt 交易日期 opentime "
    "day week month period time year"
)
TIME = _keys(
    "time times hour hhmm hhmmss zeit uhrzeit stunde heure hora ora czas godzina tid tijd saat "
    "время 时间 時間 時刻 시간"
)
NAME = _keys(
    "permno gvkey symbol ticker tic ric name series seriesid asset stock security instrument "
    "variable code isin cusip id stkcd tscode secid sedol wkn stockcode securitycode 证券代码 "
    "股票代码 代码 コード 銘柄コード 종목코드 company currency"
)
HOLDING = NAME + DATE + _keys("portfolio holding position")
# Labels of header rows that describe the series without naming them.
ATTRIBUTES = _keys(
    "currency curr ccy crncy währung devise monnaie moneda divisa valuta waluta unit units "
    "einheit unité multiplier frequency source exchange market sector industry country type "
    "datatype start end startdate enddate"
)
ADJUSTED = _keys(
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice "
    "adjustedclosingprice 調整後終値"
)
CLOSE = _keys(
    "close closelast closeprice closingprice pxlast zamknięcie schluss schlusskurs zuletzt "
    "clôture dernier cierre último fechamento chiusura закрытие цена 收盘 收盘价 終値 종가 "
    "clsprc 日收盘价"
)
RETURN = _keys(
    "return returns ret logreturn logreturns totalreturn dailyreturn weeklyreturn monthlyreturn "
    "dlyret mthret rendite retx dretwd"
)
PRICE = _keys("price prices last lastprice prc nav settle kurs preis prix precio")
VALUE = _keys("value values obsvalue wert")
OTHER = _keys(
    "open high low volume vol change adjopen adjhigh adjlow adjvolume divcash splitfactor "
    "dividends stocksplits capitalgains openint turnover pxopen pxhigh pxlow pxvolume "
    "otwarcie najwyższy najniższy wolumen eröffnung hoch tief volumen ouverture apertura "
    "máximo mínimo abertura 开盘 最高 最低 成交量 始値 高値 安値 出来高 시가 고가 저가 거래량 "
    "opnprc hiprc loprc tickvol 开盘价 日开盘价"
)
TOTAL = _keys(
    "total totals subtotal totale totaal sum summe gesamt suma razem итого 合計 合计 합계"
)

# Columns worth reading, best first. A return outranks a bare price, which is seldom adjusted.
PREFERRED = ADJUSTED + CLOSE + RETURN + PRICE + VALUE
FIELDS = frozenset(PREFERRED + OTHER)

_UNIT = re.compile(
    r"[(\[].*[)\]]|[a-z]{0,2}[%$€£¥₹₩₽]|percent|index|points|pence|euro?|usd|gb[px]|jpy|chf|cad|"
    r"aud|nzd|cny|hkd|sgd|inr|krw|sek|nok|dkk|pln|czk|huf|brl|mxn|zar",
    re.IGNORECASE,
)
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_INVISIBLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u200b\ufeff]")


def field_key(heading: str) -> str:
    """The `key` of a heading without its numbering or unit, as in '4. close' or 'Close (USD)'."""
    return key(re.sub(r"^\d\. |\s*[(\[][^()\[\]]*[)\]]$", "", heading))


def are_fields(headings: list[str]) -> bool:
    """Whether columns describe one series. LOW and OPEN are also tickers, so one is not enough."""
    keys = [field_key(heading) for heading in headings]
    known = [word for word in keys if word in FIELDS]
    if set(keys) & {*ADJUSTED, *CLOSE}:
        return True
    return 2 * len(known) > len(keys) or len(known) > 2


def words(text: str) -> list[str]:
    """The runs of letters and of digits, each as a `key`."""
    return [key(word) for word in re.findall(r"[^\W\d_]+|\d+", text)]


def is_unit(text: str) -> bool:
    return _UNIT.fullmatch(text) is not None


def clean_name(text: str) -> str:
    """Remove the differences between two spellings of a name that nobody can see."""
    visible = _INVISIBLE.sub(" ", _COLOUR_CODE.sub("", text))
    return " ".join(unicodedata.normalize("NFC", visible).split())
