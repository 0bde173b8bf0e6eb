"""A history reads the same however it was saved, or is refused with its row and the cause."""

import datetime
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest

from flexenv import InputError
from flexenv.fitting import read_history
from flexenv.io import spreadsheet as sheets

DAYS = [datetime.date(2024, 1, 1) + datetime.timedelta(7 * week) for week in range(4)]
DEMAND = [[1200.5, 7], [980, 12], [1500.25, 0], [1100, 9]]
NAMES = ("Coupé", "Van")


def long(date=str, number=str, separator=",", head=("Date", "Product", "Quantity")):
    rows = [
        (date(day), name, number(value))
        for day, values in zip(DAYS, DEMAND, strict=True)
        for name, value in zip(NAMES, values, strict=True)
    ]
    return "".join(separator.join(row) + "\n" for row in [head, *rows])


def wide(date=str, number=str, separator=","):
    rows = [(date(day), *map(number, values)) for day, values in zip(DAYS, DEMAND, strict=True)]
    return "".join(separator.join(row) + "\n" for row in [("Date", *NAMES), *rows])


def german(value):
    return f"{value:,}".translate(str.maketrans(".,", ",."))


def spelt(pattern):
    return lambda day: day.strftime(pattern)


@pytest.fixture
def read(tmp_path):
    def run(content, *products, **options):
        path = tmp_path / "sales.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_history(path, products, **options)

    return run


def assert_clean(history):
    assert history.products == NAMES
    assert history.demand.tolist() == DEMAND
    assert (history.calendar.unit, history.calendar.label(0)) == ("week", "2024-01-01")


SAME = {
    "long": long(),
    "wide": wide(),
    "tabs": wide(separator="\t"),
    "mark": long().encode("utf-8-sig"),
    "utf-16": long(separator="\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": long(spelt("%d.%m.%Y"), german, ";"),
    "Excel's separator line": "sep=;\n" + wide(separator=";"),
    "thousands": wide(number=lambda value: f'"{value:,}"'),
    "spaces in thousands": wide(number=lambda value: f"{value:,}".replace(",", "\u202f")),
    "titles": "Sales report,,\nPrinted,2024-03-01,\n\n" + long(),
    "units": wide().replace("\n", "\n-,cars,cars\n", 1),
    "empty rows": long().replace("\n", "\n,,\n\n"),
    "total row": wide() + "Total,4780.75,28\nSource: our books\n",
    "total column": "".join(f"{row},{'Total' if row[0] == 'D' else 1}\n" for row in wide().splitlines()),
    "subtotals": long() + "2024-01-01,Total,1207.5\n",
    "letter case": long(head=("DATE", "product", "QTY")).replace("08,Van", "08,VAN "),
    "month first": wide(spelt("%m/%d/%Y")),
    "day first": wide(spelt("%d/%m/%y")),
    "mixed dates": wide().replace("2024-01-08", "8 Jan 2024").replace("2024-01-15", "1/15/2024"),
    "times": long(spelt("%Y-%m-%dT00:00:00Z")),
    "weeks": wide(spelt("%G-W%V")),
    "serial numbers": wide(lambda day: str((day - datetime.date(1899, 12, 30)).days)),
    "backwards": "\n".join([wide().splitlines()[0], *wide().splitlines()[:0:-1]]),
    "a row pasted twice": wide() + wide().splitlines()[2],
    "no row without sales": long().replace("2024-01-15,Van,0\n", ""),
    "two sales in a period": long().replace("08,Van,12", "08,Van,5\n2024-01-08,Van,7"),
    "dates across": "\n".join(map(",".join, zip(*(r.split(",") for r in wide().splitlines()), strict=True))),
    "other columns": long(head=("Pct", "Date", "Make", "Quantity"), date=lambda day: f"3,{day}"),
}


@pytest.mark.parametrize("form", SAME)
def test_saved_forms_read_like_a_clean_file(read, form):
    assert_clean(read(SAME[form]))


def test_a_code_page_is_guessed_aloud_or_named(read):
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        assert_clean(read(long().encode("cp1252")))
    cyrillic = long().replace("Coupé", "Купе").encode("cp1251")
    assert read(cyrillic, encoding="cp1251").products == ("Купе", "Van")


BLANK = wide().replace(",980,", ",,")
HOLE = wide().replace("2024-01-15,1500.25,0\n", "")
TWICE = long() + "2024-01-22,Van,9\n"
DATES = "Date,A\n01/02/2024,1\n01/03/2024,2\n03/04/2024,3\n05/09/2024,4\n"
MARKS = "Date;A\n2024-01;1,234\n2024-02;2,500\n"
TWO_KEYS = long(head=("Date", "Region", "Kind", "Quantity"), date=lambda day: f"{day},North")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BLANK, "row 3: Coupé in 2024-01-08 is blank; choose --gaps"),
        (long().replace("1200.5", ""), "row 2: Coupé in 2024-01-01 is blank"),
        (long().replace("1200.5", "#DIV/0!"), "row 2: '#DIV/0!' is not a number"),
        (HOLE, "row 3: no row has 2024-01-15"),
        (TWICE, "row 10: Van in 2024-01-22 is also in row 9; choose --repeats"),
        (wide() + "2024-01-22,1,1\n", "row 6: Coupé in 2024-01-22 is also in row 5"),
        (DATES, "row 2: 01/02/2024 could be 2024-02-01 or 2024-01-02"),
        (MARKS, "row 2: 1,234 could be 1234 or 1.234"),
        (TWO_KEYS, "row 1: products could be in Region or Kind"),
        (wide().replace("980", "1,980"), "row 3: has more cells than the 3 headings"),
        (wide().replace("980", "-980"), "row 3: .* cannot be negative"),
        (wide().replace("980", "980 kg"), "row 3: '980 kg' is not a number"),
        (wide().replace("2024-01-15", "2024-02-30"), "row 4: '2024-02-30' is not a date"),
        (wide() + "2024-01-30,1,1\n", "row 6: 2024-01-30 is out of step"),
        (wide() + ",4780.75,28\n", "row 6: has no date"),
        (long().encode().replace(b"08,Van", b"08,V\xe4n"), "line 5: is not utf-8 text"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0", "is an old or password-protected workbook"),
        (b"PK\x03\x04", "is not a readable .xlsx workbook"),
    ],
    ids=range(19),
)
def test_what_is_unclear_is_refused(read, content, message):
    with pytest.raises(InputError, match=f"sales.csv: {message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "first_product"),
    [
        (BLANK, {"gaps": "zero"}, [1200.5, 0, 1500.25, 1100]),
        (BLANK, {"gaps": "skip"}, [1200.5, 1500.25, 1100]),
        (HOLE, {"gaps": "zero"}, [1200.5, 980, 0, 1100]),
        (TWICE.replace("Coupé", "Total"), {"repeats": "sum"}, [7, 12, 0, 18]),
        (TWICE.replace("Coupé", "Total"), {"repeats": "first"}, [7, 12, 0, 9]),
        (MARKS, {"decimal": "comma"}, [1.234, 2.5]),
        (MARKS, {"decimal": "point"}, [1234, 2500]),
        (DATES, {"date_order": "day-first", "gaps": "zero"}, [1, 2, 3, 0, 0, 0, 0, 4]),
        (TWO_KEYS, {"product_column": "kind"}, [1200.5, 980, 1500.25, 1100]),
    ],
    ids=range(9),
)
def test_options_settle_it(read, content, options, first_product):
    assert read(content, **options).demand[:, 0].tolist() == first_product


def test_a_register_with_a_make_called_na_and_a_month_without_its_zero(read):
    rows = [
        "2012-08,NA,3,1",
        "2012-08,Fjord,40,9",
        "2012-9,NA,5,1",
        "2012-09,Fjord,60,9",
        "2012-10,Fjord,20,9",
    ]
    history = read("\n".join(['"Date","Make","Quantity","Pct"', *rows]), "fjord", "NA")
    assert history.products == ("Fjord", "NA")
    assert history.demand.tolist() == [[40, 3], [60, 5], [20, 0]]


def test_dates_that_a_spreadsheet_half_rewrote_are_all_month_first(read):
    history = read(
        "datum,A,B\n01-05-2014,1,2\n01-12-2014,3,4\n1/19/2014,5,6\n1/26/2014,7,8\n02-02-2014,9,0\n"
    )
    assert (history.calendar.label(0), history.calendar.unit) == ("2014-01-05", "week")
    assert history.demand[:, 0].tolist() == [1, 3, 5, 7, 9]


def workbook(path, *titles):
    book = openpyxl.Workbook()
    book.active["A1"] = "Read me first"
    for title in titles:
        sheet = book.create_sheet(title)
        rows = [[day, *values] for day, values in zip(DAYS, DEMAND, strict=True)]
        for row in (["Weekly sales"], [], ["Week", *NAMES], *rows):
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    assert_clean(read_history(workbook(tmp_path / "one.xlsx", "Sales")))
    both = workbook(tmp_path / "two.xlsx", "2023", "Plan")
    assert_clean(read_history(both, sheet="plan"))
    with pytest.raises(InputError, match="choose one of 2023, Plan with --sheet"):
        read_history(both)


def test_a_workbook_that_unpacks_huge_is_refused(tmp_path):
    path = workbook(tmp_path / "small.xlsx", "Sales")
    archive = zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("xl/more.xml", "w") as entry:
        for _ in range(sheets.MAX_UNPACKED_BYTES // 2**20):
            entry.write(bytes(2**20))
    with pytest.raises(InputError, match="unpacks to more than the limit of 256 MiB"):
        read_history(path)


def test_a_few_rows_cannot_ask_for_a_huge_table(read):
    with pytest.raises(InputError, match="999,999,999 periods of 1 products exceed"):
        read("Period,A\n1,5\n2,5\n3,5\n999999999,5\n", gaps="zero")
    assert np.array_equal(
        read("Period,A\n1,5\n2,6\n3,7\n999999999,8\n", gaps="skip").demand.T, [[5, 6, 7, 8]]
    )


VAN, BUS = [11, 14, 9, 12, 15, 10], [5, 3, 6, 4, 7, 5]


def across(labels, lead="Product", before=("Van", "Bus"), above="", tail=("", "", "")):
    rows = [[lead, *labels], [before[0], *VAN], [before[1], *BUS]]
    return above + "".join(",".join(map(str, row)) + f"{end}\n" for row, end in zip(rows, tail, strict=True))


def down(head, row):
    days = [datetime.date(2024, 1, 1) + datetime.timedelta(k) for k in range(6)]
    lines = [row.format(day=day, van=van, bus=bus) for day, van, bus in zip(days, VAN, BUS, strict=True)]
    return "\n".join([head, *lines])


def priced(head, row, unit_row=""):
    sales = [(k + 1, name, each[k]) for k in range(6) for name, each in (("Van", VAN), ("Bus", BUS))]
    lines = [
        f"2024-{k:02},{name}," + row.format(units=n, money=250.5 * n, whole=250 * n) for k, name, n in sales
    ]
    return "\n".join([f"Date,Product,{head}", unit_row, *lines])


WEEKS = [f"W{k}" for k in range(1, 7)]
EXPORTS = {
    "weeks across": across(WEEKS),
    "days across": across([f"d_{k}" for k in range(1, 7)]),
    "numbers across": across(range(1, 7)),
    "weeks across a new year": across([f"Week {k}" for k in (50, 51, 52, 1, 2, 3)]),
    "month names across": across(["Oct", "Nov", "Dec", "Jan", "Feb", "Mar"]),
    "quarters under years": across(["Q3", "Q4", "Q1", "Q2", "Q3", "Q4"], above=",2023,,2024,,,\n"),
    "years across": across(range(2019, 2025), lead=""),
    "year and month as a number": across([202311, 202312, 202401, 202402, 202403, 202404]),
    "a title and totals": across(WEEKS, above="Sales,2024\n", tail=(",Total", ",71", ",30"))
    + "Total,16,17,15,16,22,15,101",
    "shuffled columns": "W3,W1,W2,W6,W5,W4,Product\n9,11,14,10,15,12,Van\n6,5,3,5,7,4,Bus",
    "a row of revenue": across(WEEKS) + "Revenue,160,170,150,160,220,150",
    "a quarter among months": "Product,Jan-24,Feb-24,Mar-24,Q1 2024,Apr-24,May-24,Jun-24\n"
    "Van,11,14,9,34,12,15,10\nBus,5,3,6,14,4,7,5",
    "a column of years": "Product,Year,Q1,Q2,Q3,Q4\nVan,2023,11,14,9,12\nBus,2023,5,3,6,4\n"
    "Van,2024,15,10,,\nBus,2024,7,5,,",
    "year and week as a number": across([202351, 202352, 202401, 202402, 202403, 202404]),
    "a flag beside products": down("Date,Van,Bus,Promo,Weekday (1=Mon)", "{day},{van},{bus},1,{day:%u}"),
    "several labels": across(WEEKS, "id,item_id,store", ("a1,Van,X", "a2,Bus,X")),
    "a price before the periods": across(WEEKS, "SKU,Price", ("Van,2.5", "Bus,3")),
    "weekday names": down("Date,Van,Bus,Weekday name", "{day},{van},{bus},{day:%a}"),
    "weekday numbers": down("Date,Day of week,Week no,Van,Bus", "{day},{day:%u},1,{van},{bus}"),
    "a store's name": down("Date,Store name,Van,Bus", "{day},Leeds,{van},{bus}"),
    "revenue beside products": down("Date,Van,Bus,Revenue", "{day},{van},{bus},{van}000"),
    "currency signs": down("Date,Van,Bus,Till", "{day},{van},{bus},${van}"),
    "sales beside a quantity": priced("QuantityOrdered,Sales", "{units},{money}"),
    "whole money": priced("Sales,Units sold", "{whole},{units}"),
    "sales beside revenue": priced("Sales,Net revenue", "{units},{money}"),
    "sales in euros": priced("Sales (EUR),Sales (pcs)", "{money},{units}"),
    "units in their own row": priced("Gross,Net", "{whole},{units}", ",,EUR,pcs"),
    "an order's value": priced("Order value,Orders", "{money},{units}"),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_real_exports_read_as_they_are(read, form):
    history = read(EXPORTS[form], gaps="skip" if form == "a column of years" else None)
    assert (history.products, history.demand.T.tolist()) == (("Van", "Bus"), [VAN, BUS])


def test_numbered_products_are_not_taken_for_periods(read):
    assert read("Week,101,102,103\n1,4,5,6\n2,7,8,9\n").products == ("101", "102", "103")
    assert read("Date,P1,P2,P3\n2024-01,4,5,6\n2024-02,7,8,9\n").demand.shape == (2, 3)


def test_an_unlabelled_sum_is_no_product(read):
    history = read(across(WEEKS) + "Company,16,17,15,16,22,15")
    assert history.products == ("Van", "Bus")
    assert "Company, which is the sum" in history.notes[-1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (priced("Revenue", "{whole}"), "has no quantities: Revenue is money"),
        (priced("Store,Sales ($)", "7,{money}"), r"Sales \(\$\) is money"),
        (priced("Sales,Unit price", "{money},250.5"), "Sales has fractions, so it may be money"),
        (priced("Net sales", "{whole}"), "Net sales is money"),
        (priced("Sales,Currency", "{whole},EUR"), "Sales has a currency, so it may be money"),
        (
            priced("Qty,Unit", "{units},pcs").replace("14,pcs", "14,box"),
            "row 5: Van is in box here, but in pcs",
        ),
        ("Month,Van\nJan,1\nFeb,2\n", "has months without years"),
        (priced("Sales,Stck", "{whole},{units}"), "demand could be in Sales or Stck"),
        (priced("Measure,Value", "Revenue,{money}"), "row 3: is labelled 'Revenue', which is money"),
        (across(["W1", "W2", "W3", "W4", "W5", "W6x"]), "'W6x' is not a date or a period"),
        (across(WEEKS).replace(",9,", ",,"), "row 2: Van in period 3 is blank"),
        (across(WEEKS).replace("Bus", "Van"), "row 3: Van in period 1 is also in row 2"),
    ],
    ids=range(12),
)
def test_money_and_doubtful_periods_are_asked_about(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_money_is_taken_when_asked_for(read):
    assert read(priced("Revenue", "{whole}"), quantity_column="revenue").demand[0, 0] == 2750
    with pytest.warns(UserWarning, match="Sales has fractions, so it may be money"):
        read(priced("Sales", "{money}"))


def test_an_accent_is_one_letter_however_it_is_composed(read):
    assert_clean(read(long().replace("08,Coupé", "08,Coupe\u0301")))
    with pytest.warns(UserWarning, match="'Coupé' and 'Coupe' differ only by a mark"):
        assert len(read(long().replace("08,Coupé", "08,Coupe")).products) == 3


@pytest.mark.parametrize(("column", "cell"), [(0, "A3"), (2, "C3")])
def test_a_formula_without_a_value_is_named(tmp_path, column, cell):
    book = openpyxl.Workbook()
    book.active.append(["Date", *NAMES])
    for k, (day, values) in enumerate(zip(DAYS, DEMAND, strict=True)):
        row = [day, *values]
        row[column] = "=B2*2" if k else row[column]
        book.active.append(row)
    book.save(tmp_path / "sales.xlsx")
    with pytest.raises(InputError, match=f"(?i)cell {cell}:? holds a formula without a stored value"):
        read_history(tmp_path / "sales.xlsx")


@pytest.mark.parametrize(
    ("period", "label", "totals"), [("week", "2024-01-08", [5] * 12), ("month", "2024-02", [21, 21])]
)
def test_working_days_sum_into_whole_periods(read, period, label, totals):
    days = np.arange("2024-01-03", "2024-03-30", dtype="datetime64[D]")  # a Wednesday to a Friday
    history = read("Date,Van\n" + "".join(f"{day},1\n" for day in days[np.is_busday(days)]), period=period)
    assert (history.calendar.label(0), history.demand[:, 0].tolist()) == (label, totals)


def test_weeks_do_not_sum_into_months(read):
    with pytest.raises(InputError, match="weeks do not add up to months"):
        read(wide(), period="month")


def test_german_months_are_no_decimal_numbers(read):
    history = read("Monat;Artikel;Absatz;Umsatz\n12.2023;Van;3;30,5\n01.2024;Van;4;40,5")
    assert (history.calendar.label(1), history.demand[:, 0].tolist()) == ("2024-01", [3, 4])


@pytest.mark.parametrize("price", ["$19.99", "19,99 €", "19.99 EUR", "USD 19.99", "US$1,999"])
def test_a_column_of_a_few_prices_is_left_out(read, price):
    head, *rows = long(separator=";").splitlines()
    assert_clean(read("\n".join([f"{head};Price", *(f"{row};{price}" for row in rows)])))
    history = read(f"Product;Price;W1;W2;W3\nVan;{price};11;14;9\nBus;{price};5;3;6")
    assert history.demand.T.tolist() == [[11, 14, 9], [5, 3, 6]]


@pytest.mark.parametrize("money", ["EUR", "$", "$000", "Revenue"])
def test_rows_of_money_are_not_added_to_rows_of_units(read, money):
    rows = [f"{day},Van,{measure}" for day in DAYS for measure in ("Units,7", f"{money},1400")]
    with pytest.raises(InputError, match=r"row 3: is labelled .*, which is money"):
        read("\n".join(["Date,Product,Measure,Value", *rows]))


@pytest.mark.parametrize(
    ("demand", "other"),
    [
        ("Sales", "Units on hand"),
        ("Sales", "Stock qty"),
        ("Sales", "Returned units"),
        ("Actual", "Forecast qty"),
        ("Units sold from stock", "Inventory"),
        ("Demand", "Demand forecast"),
    ],
)
def test_stock_returns_and_forecasts_are_not_taken_for_demand(read, demand, other):
    by_product = read(f"Date,Product,{other},{demand}\n" + "".join(f"{day},Van,90,7\n" for day in DAYS))
    assert by_product.demand.tolist() == [[7]] * 4
    alone = read(f"Date,{other},{demand}\n" + "".join(f"{day},90,7\n" for day in DAYS))
    assert alone.demand.tolist() == [[7]] * 4


def test_a_column_of_stock_is_doubted_if_there_is_no_other(read):
    with pytest.warns(UserWarning, match="Stock qty may not be demand"):
        assert_clean(read(long(head=("Date", "Product", "Stock qty"))))
    shop = read("Date,Chicken stock,Value pack\n" + "".join(f"{day},90,7\n" for day in DAYS))
    assert shop.products == ("Chicken stock", "Value pack")
    plans = read("Date,Plan 1,Plan 2,Total\n" + "".join(f"{day},90,7,97\n" for day in DAYS))
    assert plans.products == ("Plan 1", "Plan 2")


@pytest.mark.parametrize("measures", [("Actual", "Forecast"), ("Sales", "Stock"), ("Units", "Budget")])
def test_rows_of_forecasts_or_stock_are_not_added_to_sales(read, measures):
    rows = [f"{day},Van,{measure},{7 + k}" for day in DAYS for k, measure in enumerate(measures)]
    with pytest.raises(InputError, match=f"row 3: is labelled '{measures[1]}', which is not demand"):
        read("\n".join(["Date,Product,Type,Quantity", *rows]))


def test_an_order_number_with_a_hash_starts_no_comment(read):
    head, *rows = long(date=spelt("%Y-%m-%d 10:27:00 +0100")).splitlines()
    numbered = [f"#{1001 + k},{row}" for k, row in enumerate(rows)]
    assert_clean(
        read("\n".join(["# exported,today", f"Name,{head}".replace("Product", "Lineitem name"), *numbered]))
    )


@pytest.mark.parametrize("label", ["Return", "cancelled", "Retouren"])
def test_returns_are_netted_by_their_sign_and_doubted_without_one(read, label):
    def table(returned):
        rows = [f"{day},Van,{kind}" for day in DAYS for kind in ("Sale,9", f"{label},{returned}")]
        return "\n".join(["Date,Product,Type,Quantity", *rows])

    with warnings.catch_warnings(action="error"):
        assert read(table(-2)).demand.tolist() == [[7]] * 4
    for choices in ({}, {"quantity_column": "Quantity"}):
        with pytest.warns(UserWarning, match=f"row 3.* labelled '{label}' .* counted as sales"):
            read(table(2), **choices)
    with pytest.warns(UserWarning, match="counted as sales"):
        read(f"Product,Type,W1,W2,W3\nVan,Sale,9,9,9\nVan,{label},2,0,2", repeats="sum")
