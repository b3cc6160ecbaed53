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
    "fecha tarih дата 日期 日付 날짜 일자 day week month period time year"
)
NAME = _keys(
    "permno gvkey symbol ticker tic ric name series seriesid asset stock security instrument "
    "variable code isin cusip id company currency"
)
ADJUSTED = _keys(
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice "
    "adjustedclosingprice 調整後終値"
)
CLOSE = _keys(
    "close closelast closeprice closingprice pxlast zamknięcie schluss schlusskurs zuletzt "
    "clôture dernier cierre último fechamento chiusura закрытие цена 收盘 收盘价 終値 종가"
)
RETURN = _keys(
    "return returns ret logreturn logreturns totalreturn dailyreturn weeklyreturn monthlyreturn "
    "dlyret mthret rendite"
)
PRICE = _keys("price prices last lastprice prc nav settle kurs preis prix precio")
VALUE = _keys("value values obsvalue wert")
OTHER = _keys(
    "open high low volume vol change adjopen adjhigh adjlow adjvolume divcash splitfactor "
    "dividends stocksplits capitalgains openint turnover pxopen pxhigh pxlow pxvolume "
    "otwarcie najwyższy najniższy wolumen eröffnung hoch tief volumen ouverture apertura "
    "máximo mínimo abertura 开盘 最高 最低 成交量 始値 高値 安値 出来高 시가 고가 저가 거래량"
)

# Columns worth reading, best first. A return outranks a bare price, which is seldom adjusted.
PREFERRED = ADJUSTED + CLOSE + RETURN + PRICE + VALUE
FIELDS = frozenset(PREFERRED + OTHER)

_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_INVISIBLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u200b\ufeff]")


def field_key(heading: str) -> str:
    """The `key` of a heading without its numbering or unit, as in '4. close' or 'Close (USD)'."""
    return key(re.sub(r"^\d\. |\s*[(\[][^()\[\]]*[)\]]$", "", heading))


def clean_name(text: str) -> str:
    """Remove the differences between two spellings of a name that nobody can see."""
    visible = _INVISIBLE.sub(" ", _COLOUR_CODE.sub("", text))
    return " ".join(unicodedata.normalize("NFC", visible).split())
