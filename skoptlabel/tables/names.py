"""What a column's name says about it."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple
from unicodedata import combining, normalize

# fmt: off
_TIME_WORDS = {
    "date", "dates", "time", "times", "datetime", "timestamp", "epoch", "unix", "unixtime",
    "tradedate", "opentime", "closetime", "yyyymmdd", "dtyyyymmdd",
    "datum", "zeit", "uhrzeit", "fecha", "hora", "heure", "tarih", "дата", "время", "日期", "时间",
    "日付", "날짜",
}
#: These are tickers or features as often as they are times; the values must bear them out.
COUNTERS = {"t", "ts", "dt", "ds", "day", "period", "step", "bar", "month", "week", "year"}
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
ROW_NUMBERS = {"", "index", "idx", "id", "row", "no", "nr", "unnamed0", "level0"}
SYMBOL_CODES = {"symbol", "symbols", "sym", "ticker", "tickers", "tic", "isin", "cusip", "permno"}
#: Where these hold numbers, they are more likely prices.
SYMBOLS = SYMBOL_CODES | {
    "asset", "instrument", "security", "stock", "pair", "coin", "contract", "ric", "variable",
}
#: The columns of the time and the value in SDMX, the standard for central banks' statistics.
SDMX_TIME, SDMX_VALUE = "TIME_PERIOD", "OBS_VALUE"

_FIELDS = {
    "open": "open", "opening": "open", "high": "high", "low": "low",
    "close": "close", "closing": "close", "last": "last", "settle": "last", "ltp": "last",
    "volume": "volume", "vol": "volume", "vwap": "other", "turnover": "volume",
    "adjusted": "adjusted", "bid": "quote", "ask": "quote",
}
# In English, German, French, Spanish, Portuguese, Italian, Dutch, Polish, Swedish, Turkish,
# Russian, Chinese, Japanese and Korean, without accents.
_NAMES_BY_FIELD = {
    "price": "price prices px prc mid kurs prix cours precio preco prezzo koers cena fiyat цена "
    "价格 價格 最新价 価格 現在値 현재가",
    "close": "schluss schlusskurs cloture cierre fechamento chiusura slotkoers zamkniecie "
    "stangningskurs slutkurs kapanıs kapanis закрытие ценазакрытия "
    "收盘 收盘价 收盤 收盤價 終値 종가",
    "last": "zuletzt dernier ultimo laatste ostatnio simdi",
    "adjusted": "adjcp adjschluss clotureajustee cierreajustado fechamentoajustado "
    "chiusuraaggiustata 調整後終値 終値調整値 复权收盘价 수정종가",
    "open": "eroffnung eroffnungskurs ouverture apertura abertura otwarcie acılıs acilis открытие "
    "откр 开盘 开盘价 開盤 開盤價 始値 시가",
    "high": "hoch tageshoch plushaut maximo maxima massimo hoog najwyzszy yuksek максимум макс "
    "最高 最高价 最高價 高値 고가",
    "low": "tief tagestief plusbas minimo minima laag najnizszy dusuk минимум мин 最低 最低价 "
    "最低價 安値 저가",
    "volume": "size qty quantity amount volumefrom volumeto volumen umsatz wolumen volym hacim "
    "объем 成交量 成交额 出来高 거래량",
    "other": "marketcap marketcaps mktcap mcap marketcapusd marketcapitalization circulatingsupply",
}
# fmt: on


def _plain(key: str) -> str:
    return "".join(c for c in normalize("NFKD", key) if not combining(c))


_WHOLE_NAMES = {_plain(n): field for field, names in _NAMES_BY_FIELD.items() for n in names.split()}
CLOSES = ("adjusted", "close", "last", "price")  # in order of preference
_ADJUSTED = {"adj", "adjusted"}
# These are searched for within a name's key.
_CLOSE_WORDS = ("close", "closing", *map(_plain, _NAMES_BY_FIELD["close"].split()))
_ADJUSTMENT = re.compile(_plain("adj|ajust|cfacpr|split(factor|ratio|coef)|复权|調整|수정"))
_FACTOR = re.compile("factor|fator|ratio|coef|cfacpr|因子|係数")
_EARLIER_OR_RAW = re.compile(
    _plain("prev|preclos|prior|yesterday|vortag|anterior|昨|前收|前日|전일|unadj")
)
_EARLIER_OR_RAW_WORDS = {"pre", "lag", "lagged", "raw"}  # too short to be told within other words
_DECORATION = re.compile(
    r"^\s*\d[a-z]?\.\s|[(\[](USD|EUR|GBP|JPY|CHF|[$€£¥])[)\]]"
)  # "4. close (USD)"
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])s?(ec)?id|code|key|stkcd|代码|コード|코드)$|[a-z]I[Dd]$")
_FILLERS = {"price", "px"}
_JOINED = re.compile(r"(adj(?:usted)?)?(open|high|low|close|closing|last)(adj(?:usted)?|price)?")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_]+")


#: How strongly a name speaks of time: not at all, in one of its words, or as a whole.
NO_TIME_WORD, HAS_TIME_WORD, TIME_WORD = range(3)


class Meaning(NamedTuple):
    """A name, taken apart."""

    key: str  # lower case, letters and digits only
    time: int  # see `TIME_WORD`
    field: str | None  # "open", "close", "adjusted", "volume", ...
    owner: str  # what is left beside the field, as the ticker of "AAPL_close"


@lru_cache(maxsize=2**14)
def meaning(name: str) -> Meaning:
    """Read a name whatever its case and punctuation."""
    name = _DECORATION.sub("", name) or name
    key = re.sub(r"[\W_]", "", name.lower())
    words = [match for match in _WORD.finditer(name) if match[0].lower() not in _FILLERS]
    lowered = [match[0].lower() for match in words]
    if key in _TIME_WORDS or _TIME_WORDS.intersection(lowered):
        return Meaning(key, TIME_WORD if key in _TIME_WORDS else HAS_TIME_WORD, None, "")
    if _plain(key) in _WHOLE_NAMES:
        return Meaning(key, NO_TIME_WORD, _WHOLE_NAMES[_plain(key)], "")

    found, adjusted = [], _ADJUSTED.intersection(lowered)
    for match, word in zip(words, lowered, strict=True):
        if joined := _JOINED.fullmatch(word):
            adjusted = adjusted or _ADJUSTED.intersection(joined.groups())
            word = joined[2]
        if word in _FIELDS:
            found.append((match, _FIELDS[word]))
    if len(found) > 1:  # alone, as in "IBM.Adjusted", it is the close; else it only qualifies
        found = [item for item in found if item[1] != "adjusted"]
    if not found:
        return Meaning(key, NO_TIME_WORD, None, "")
    if {field for _, field in found} == {"close", "last"}:  # "Close/Last"
        spent, field = [match for match, _ in found], "close"
    else:  # in "LOW_close" and "Close_LOW", the word in capitals is the ticker
        match, field = min(found, key=lambda item: (item[0][0].isupper(), item[1] == "quote"))
        spent = [match]
    spent += [match for match in words if match[0].lower() in _ADJUSTED and match not in spent]
    owner = name
    for match in sorted(spent, key=lambda match: -match.start()):
        owner = owner[: match.start()] + " " + owner[match.end() :]
    owner = re.sub(r"(?i)(?<![a-z])(price|px)(?![a-z])", " ", owner).strip(" \t_.,:/*-()[]<>'\"$€£")
    return Meaning(key, NO_TIME_WORD, "adjusted" if adjusted and field == "close" else field, owner)


def is_plain_price(name: str) -> bool:
    """Return whether a name says "the price" and no more, unlike prev_close or SPY_close."""
    word = meaning(name)
    return word.field in CLOSES and not word.owner


def words_of(name: str) -> frozenset[str]:
    """Return the words of a name in lower case. "CloseFixed" and "close_fixed" have the same."""
    return frozenset(word.lower() for word in _WORD.findall(name))


def speaks_of_adjustment(name: str) -> bool:
    """Return whether a name is like adj_factor, close_adj or split_ratio, and unlike closeunadj."""
    key = _plain(meaning(name).key)
    return _ADJUSTMENT.search(key) is not None and "unadj" not in key


def is_adjustment_factor(name: str) -> bool:
    """Return whether it also says that it is the factor, and so no price."""
    return speaks_of_adjustment(name) and _FACTOR.search(meaning(name).key) is not None


@lru_cache(maxsize=2**14)
def may_adjust_the_close(name: str) -> bool:
    """Return whether a name holds the word for a close or an adjustment, and says nothing against
    that.
    """
    word = meaning(name)
    key = _plain(word.key)
    if not (speaks_of_adjustment(name) or any(close in key for close in _CLOSE_WORDS)):
        return False
    is_earlier_or_raw = _EARLIER_OR_RAW.search(key) or words_of(name) & _EARLIER_OR_RAW_WORDS
    return not (word.time or word.field in ("open", "high", "low", "volume") or is_earlier_or_raw)


def is_sdmx(names: Collection[str]) -> bool:
    """Return whether a table follows SDMX, in which all other columns describe the series."""
    return SDMX_TIME in names and SDMX_VALUE in names


def speaks_of_periods(name: str) -> bool:
    """Return whether a name is like "Time code" or period_id."""
    words = words_of(name)
    return bool(meaning(name).time or words & {"period", "slot", "interval", "hour", "時刻コード"})


def is_identifier(name: str) -> bool:
    """Return whether a name suggests symbols, which only the values can bear out."""
    return meaning(name).key in SYMBOLS or bool(_IDENTIFIER.search(name))
