"""What a column's heading says that it holds."""

import re

from flexenv.io.cells import Cell, fold, show, without_unit


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


_DATE = _vocabulary(
    "date dates datum dato fecha day week wk kw month quarter year period time timestamp datetime ds t "
    "tag woche monat jahr periode période semaine mois"
)
_CALENDAR = _DATE | _vocabulary("weekday weekend dow wday holiday wochentag kalenderwoche fy")
_CALENDAR_FILLERS = _vocabulary("of the is in no nr num number name iso fiscal calendar index id")
_PRODUCT = _vocabulary(
    "product products item sku article part material make model name produkt artikel produit producto"
)
_KEY = _vocabulary("id code number no nr key")
_QUANTITY = _vocabulary(
    "quantity quantities qty units demand sold volume orders ordered count pieces pcs cases y "
    "menge anzahl absatz stück stk quantité cantidad"
)
_QUANTITY_OR_MONEY = _vocabulary("sales amount value total ventes ventas")
_MONEY = _vocabulary(
    "revenue revenues turnover price prices cost costs cogs profit margin income takings tax vat discount "
    "umsatz erlös preis kosten betrag prix montant precio importe ingresos "
    "eur euro euros usd dollar dollars gbp chf jpy cny inr nok sek dkk cad aud"
)
_MONEY_AS_FIRST_WORD = _vocabulary(
    "revenue revenues turnover price profit umsatz erlös preis prix precio eur usd gbp"
)
_CIRCUMSTANCES = _vocabulary("promo promotion open closed store shop temperature weather customers visitors")
_MONEY_AS_LAST_WORD = _vocabulary("value amount wert")
_RETURNS = _vocabulary("return returns returned refunded cancelled canceled retouren")
_OTHER_QUANTITY = _RETURNS | _vocabulary(
    "stock inventory hand onhand forecast forecasted budget plan planned target bestand lagerbestand prognose"
)
_OTHER_QUANTITY_FILLERS = _vocabulary("on in opening closing ending level sales")
_ACTUAL = _vocabulary("actual actuals ist")
_NEVER_DEMAND = _KEY | _vocabulary("pct percent share promo promotion flag store shop region")
CURRENCY_SIGN = re.compile("[$€£¥₹]")


def words_of(heading: Cell) -> list[str]:
    """Split a heading into words, also where only capitals part them.

    >>> words_of("QuantityOrdered (pcs)")
    ['quantity', 'ordered', 'pcs']
    """
    return re.findall(r"[^\W\d]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", show(heading))))


def _mentions(heading: Cell, vocabulary: frozenset[str]) -> bool:
    """A word of one or two letters counts only as the whole heading."""
    words = words_of(heading)
    return any(word in vocabulary and (len(word) > 2 or len(words) == 1) for word in words)


def mentions_date(heading: Cell) -> bool:
    return _mentions(heading, _DATE)


def mentions_week(heading: Cell) -> bool:
    return _mentions(heading, _vocabulary("week yearweek wk kw woche kalenderwoche semaine"))


def is_calendar(heading: Cell) -> bool:
    """Whether a heading names only a part of the calendar, such as "Week number" or "Day of week"."""
    words = set(words_of(without_unit(heading)))
    has_digits = any(letter.isdigit() for letter in without_unit(heading))  # then it is a name, such as T1
    return bool(words & _CALENDAR) and words <= _CALENDAR | _CALENDAR_FILLERS and not has_digits


def mentions_product(heading: Cell) -> bool:
    return _mentions(heading, _PRODUCT)


def is_product(heading: Cell) -> bool:
    """Whether a heading is just a word for a product."""
    return fold(heading) in _PRODUCT


def is_product_key(heading: Cell) -> bool:
    """Whether a heading is like "Item no", over products that are numbers."""
    return mentions_product(heading) and fold(heading).rstrip(".").endswith(tuple(_KEY))


def is_money(heading: Cell) -> bool:
    """Whether a heading says that its figures are money, like "Revenue", "Sales (€)" or "Order value"."""
    if CURRENCY_SIGN.search(show(heading)):
        return True
    words = words_of(heading)
    last_words = {*words[-1:], *words_of(without_unit(heading))[-1:]}
    if _MONEY & last_words or _MONEY_AS_FIRST_WORD & set(words[:1]):
        return True
    if words[:2] in (["net", "sales"], ["gross", "sales"], ["cost", "of"], ["cost", "per"]):
        return not _QUANTITY & set(words)
    return len(words) > 1 and words[-1] in _MONEY_AS_LAST_WORD


def is_quantity(heading: Cell) -> bool:
    """Whether a heading says that its figures are quantities."""
    return _mentions(heading, _QUANTITY) and not is_money(heading)


def may_be_money(heading: Cell) -> bool:
    """Whether a heading, like "Sales", is used for quantities and for money alike."""
    return _mentions(heading, _QUANTITY_OR_MONEY) and not is_quantity(heading)


def may_be_demand(heading: Cell) -> bool:
    """Whether a heading, like "Units", "Sales" or "Actual", can say that its figures are the demand."""
    is_called_so = is_quantity(heading) or may_be_money(heading) or _mentions(heading, _ACTUAL)
    return is_called_so and not is_other_quantity(heading)


def is_other_quantity(heading: Cell) -> bool:
    """Whether a heading counts something else, like "Units on hand" or "Forecast", but not "Beef stock"."""
    words = set(words_of(heading))
    says_no_more = is_quantity(heading) or words <= _OTHER_QUANTITY | _OTHER_QUANTITY_FILLERS
    return bool(words & _OTHER_QUANTITY) and says_no_more and not words & {"sold", "net"}


def mentions_returns(heading: Cell) -> bool:
    return _mentions(heading, _RETURNS)


def is_never_demand(heading: Cell) -> bool:
    """Whether a column beside a column of products is plainly something else, like "Store" or "Pct"."""
    return is_calendar(heading) or "%" in show(heading) or bool(_NEVER_DEMAND & set(words_of(heading)[-1:]))


def only_numbers_rows(heading: Cell, column: int) -> bool:
    """Whether a column has no name, or is a first one that is called the index."""
    return heading == "" or (
        column == 0 and fold(heading) in ("index", "id", "#", "no", "no.", "row", "unnamed: 0")
    )


def is_circumstance(heading: Cell) -> bool:
    """Whether a column of numbers beside the products' is about the day instead, like "Promo"."""
    return is_calendar(heading) or fold(without_unit(heading)) in _CIRCUMSTANCES


def is_row_of_money(label: Cell) -> bool:
    """Whether a label among the products is no product, like "Revenue" or "Van revenue"."""
    words = words_of(without_unit(label))
    is_plain = not any(letter.isdigit() for letter in show(label))  # unlike "Gift card $20"
    return is_plain and (
        bool(_MONEY_AS_FIRST_WORD & set(words[-1:])) or (words == ["sales"] and is_money(label))
    )
