"""`flexenv init`, and a workbook as a scenario."""

import re
from pathlib import Path

import openpyxl
import pytest

import flexenv


@pytest.fixture
def book(cli):
    assert cli("init", "network.xlsx").status == 0
    return openpyxl.load_workbook("network.xlsx")


def load(book):
    book.save("mine.xlsx")
    return flexenv.load_scenario("mine.xlsx")


def fill(book, title, rows):
    if title in book:
        book.remove(book[title])
    sheet = book.create_sheet(title)
    for row in rows:
        sheet.append(row)


@pytest.mark.filterwarnings("error")
def test_both_examples_are_one_scenario_with_a_note_on_every_column(cli, book):
    assert cli("init", "network.toml").status == 0
    assert flexenv.load_scenario("network.xlsx") == flexenv.load_scenario("network.toml")
    assert all(cell.comment for sheet in book.worksheets[:-1] for cell in sheet[1])
    assert cli("benchmark", "network.xlsx", "-p", "symp", "--steps", 10, "--no-reference").status == 0
    assert "already exists" in cli("init", "network.xlsx").err


def test_links_and_bills_may_be_lists_and_names_in_any_case(book):
    expected = flexenv.load_scenario("network.xlsx", {"links.Sedan@South.unit_cost": 0.2})
    bill = [(product, part, 1) for product in ("Sedan", "Wagon") for part in ("engine", f"{product} body")]
    fill(book, "Bill of materials", [("Our parts",), (), ("Product", "Component", "Quantity"), *bill])
    fill(book, "Link settings", [("Product", "Plant", "Unit cost"), ("SEDAN", "south", "0,2")])
    assert load(book) == expected
    del book["Link settings"]
    links = [("sedan", "North", True), ("Sedan", "South", None, 0.2), ("Wagon", "South", "yes")]
    fill(book, "Links", [("Product", "Plant", "Home", "Unit cost"), *links])
    assert load(book) == expected


def test_any_problem_can_be_a_workbook(cli):
    book = openpyxl.Workbook()
    settings = [("Problem", "Design"), ("Budget", 45), ("generator.products", 20), ("generator.seed", 3)]
    fill(book, "Settings", [("Setting", "Value"), *settings])
    written = {"problem": "design", "budget": 45, "generator": {"products": 20, "seed": 3}}
    assert load(book) == flexenv.load_scenario(written)


@pytest.mark.parametrize(
    ("title", "cell", "value", "message"),
    [
        ("Plants", "B3", -5, "plants.South.capacity: must be 0 or more"),
        ("Plants", "B3", None, "plants.South.capacity: is missing"),
        ("Plants", "B3", "lots", "'lots' is not a number"),
        ("Plants", "B3", "=B2*2", "holds a formula without a stored value"),
        ("Plants", "B1", "Capasity", "unknown column 'Capasity'; did you mean 'capacity'"),
        ("Products", "C2", "gama", "did you mean 'gamma'"),
        ("Links", "C1", "Suoth", "unknown plant 'Suoth'; did you mean 'South'"),
        ("Links", "A3", "Wagn", "unknown product 'Wagn'"),
        ("Links", "A3", "Sedan", "Sedan is also in row 2"),
        ("Links", "B3", "maybe", "must be home, x or empty"),
        ("Bill of materials", "B3", -1, "products.Wagon.components.Engine: must be 0 or more"),
        ("Bill of materials", "B1", "Motor", "unknown component 'Motor'"),
        ("Components", "B2", 1.5, "components.Engine.lead_time: must be a whole number"),
        ("Settings", "B4", "soon", "lead_time: must be a whole number"),
        ("Settings", "A5", "Lead time", "lead_time is also in row 4"),
        ("Settings", "B3", 2, "version: is 2, but this flexenv reads up to 1"),
    ],
)
def test_a_fault_names_the_sheet_and_the_cell(book, title, cell, value, message):
    book[title][cell] = value
    with pytest.raises(
        flexenv.ScenarioError, match=f"mine.xlsx, sheet {title}: cell {cell}: .*{re.escape(message)}"
    ):
        load(book)


def test_other_sheets_are_left_out_aloud_unless_they_look_misspelt(book):
    fill(book, "Prices", [("a", "b"), (1, 2)])
    with pytest.warns(UserWarning, match="left out the sheet Prices"):
        load(book)
    del book["Prices"]
    book["Bill of materials"].title = "Bill of material"
    with pytest.raises(flexenv.ScenarioError, match="unknown sheet 'Bill of material'"):
        load(book)


def test_a_workbook_with_too_many_products_is_refused(book):
    for k in range(1999):
        book["Products"].append([f"P{k}", 1, "poisson", 1])
    with pytest.raises(
        flexenv.ScenarioError, match="sheet Products: products: has 2,001 entries; the limit is"
    ):
        load(book)


def test_the_stored_workbook_opens():
    scenario = flexenv.load_scenario(Path(__file__).parents[1] / "fixtures" / "workbook-v1.xlsx")
    assert [(link.product, link.plant, link.home) for link in scenario.links][1] == ("Sedan", "South", False)
    assert (scenario.products[1].components, scenario.lead_time) == ({"Engine": 1, "Wagon body": 1}, 2)


def test_cleared_cells_make_a_template_without_components(cli, book):
    for title in ("Components", "Bill of materials"):
        book[title].delete_rows(2, 9)
    book["Products"].delete_cols(4, 2)
    book.save("mine.xlsx")
    Path("sales.csv").write_text("Week,Wagon,Sedan\n1,5,50\n2,7,70\n")
    settings = cli("fit", "sales.csv", "--like", "mine.xlsx", "--json").json["settings"]
    assert [product["demand"]["mean"] for product in settings["products"]] == [60, 6]
    assert ("components" in settings, settings["plants"][0]["capacity"]) == (False, 110)
