"""Which columns a reading needs, where it costs something to fetch the others."""

from skoptlabel.tables.infer.pairs import is_bid_or_ask
from skoptlabel.tables.names import is_plain_price


def may_be_the_price(name: str) -> bool:
    """Whether a column of a long table can be taken for its price, if one is named as a price."""
    return is_plain_price(name) or is_bid_or_ask(name) or "adj" in name.lower()
