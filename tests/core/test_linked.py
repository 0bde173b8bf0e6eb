"""Plants, products and links given as tables that a scenario points to."""

import openpyxl
import pytest

import flexenv
from flexenv.io.draft import read_draft

PLANTS = "Our plants;\nPlant;CAPACITY\nNorth;1.200,5\n\nSouth;800\n"
PRODUCTS = [
    ["Name", "Margin", "Distribution", "Mean", "SD"],
    ["Van", 2, "Normal", 900, 100],
    [911, 3, "poisson", 50],
]
LINKS = "product\tplant\thome\tlead time\nVan\tNorth\tyes\t3\n911\tSouth\tTRUE\t\nVan\tSouth\t\t\n"
SETTINGS = {"problem": "allocation", "lead_time": 2, "holding_cost": 0.1}
POINTERS = {"plants": "tables\\plants.csv", "products": "tables/book.xlsx#sheet", "links": "tables/links.tsv"}


@pytest.fixture
def path(tmp_path):
    (folder := tmp_path / "tables").mkdir()
    (folder / "plants.csv").write_text(PLANTS, encoding="utf-8-sig")
    (folder / "links.tsv").write_text(LINKS, encoding="utf-16")
    book = openpyxl.Workbook()
    for row in PRODUCTS:
        book.active.append(row)
    book.save(folder / "book.xlsx")
    lines = [f"{key} = {value!r}".replace("\\\\", "\\") for key, value in (SETTINGS | POINTERS).items()]
    (tmp_path / "mine.toml").write_text("\n".join(lines))
    return tmp_path / "mine.toml"


def test_tables_equal_the_same_written_out(path):
    written = SETTINGS | {
        "plants": [{"name": "North", "capacity": 1200.5}, {"name": "South", "capacity": 800}],
        "products": [
            {"name": "Van", "margin": 2, "demand": {"distribution": "normal", "mean": 900, "sd": 100}},
            {"name": "911", "margin": 3, "demand": {"distribution": "poisson", "mean": 50}},
        ],
        "links": [
            {"product": "Van", "plant": "North", "home": True, "lead_time": 3},
            {"product": "911", "plant": "South", "home": True},
            {"product": "Van", "plant": "South"},
        ],
    }
    assert flexenv.load_scenario(path) == flexenv.load_scenario(written)
    assert flexenv.load_scenario(path, {"plants.South.capacity": 5}).plants[1].capacity == 5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,capacity,capasity\nNorth,1,1\n", "row 1: unknown column 'capasity'; did you mean 'capacity'"),
        ("name,capacity\nNorth,1\nSouth,lots\n", "row 3: 'lots' is not a number"),
        ("name,capacity\nNorth,1\nSouth,-1\n", "plants.South.capacity: must be 0 or more"),
        ("North,1\nSouth,2\n", "has no row of headings"),
    ],
)
def test_a_fault_names_the_table(path, content, message):
    (path.parent / "tables" / "plants.csv").write_text(content)
    with pytest.raises(flexenv.ScenarioError, match=f"mine.toml: .*plants.csv: {message}"):
        flexenv.load_scenario(path)


def test_a_dict_opens_no_files(path):
    data = flexenv.load_scenario(path).to_dict() | {"plants": str(path.parent / "tables" / "plants.csv")}
    with pytest.raises(flexenv.ScenarioError, match="plants: must be a list"):
        flexenv.load_scenario(data)


CLEAN = "Product,Margin,Distribution,Mean\nVan,2,poisson,900\n911,3,poisson,50\n"
UNTIDY = {
    "the column Remarks": CLEAN.replace("Mean", "Mean,Remarks").replace("900", "900,new in May"),
    "the column Supplier": CLEAN.replace("Mean", "Mean,Supplier").replace("900", "900,Acme"),
    "the column Item ID": CLEAN.replace("Mean", "Mean (units/week),Item ID").replace("900", "900,4711"),
    "row 2": CLEAN.replace("\n", "\n,EUR,,units/week\n", 1),
    "row 4": CLEAN + "Total,,,950\n",
    "row 4, 5": CLEAN + "Total vehicles,,,950\nSource: our books\n",
}


@pytest.mark.parametrize("left_out", UNTIDY)
def test_remarks_units_and_totals_are_left_out_aloud(path, left_out):
    (path.parent / "clean.csv").write_text(CLEAN)
    (path.parent / "untidy.csv").write_text(UNTIDY[left_out])
    with pytest.warns(UserWarning, match=f"untidy.csv: left out {left_out}"):
        found = flexenv.load_scenario(path, products=str(path.parent / "untidy.csv"))
    assert found == flexenv.load_scenario(path, products=str(path.parent / "clean.csv"))


@pytest.mark.parametrize("heading", ["Margn", "Profit", "Distrbution"])
def test_a_column_that_may_be_meant_as_a_field_is_an_error(path, heading):
    replaced = "Distribution" if heading.startswith("D") else "Margin"
    (path.parent / "wrong.csv").write_text(CLEAN.replace(replaced, heading))
    with pytest.raises(flexenv.ScenarioError, match=f"unknown column '{heading}'"):
        flexenv.load_scenario(path, products=str(path.parent / "wrong.csv"))


def test_a_long_name_is_no_remark_and_an_empty_margin_is_pointed_out(path):
    (path.parent / "names.csv").write_text("Product,Margin\nVan,2\nFront left door panel,\n")
    draft = read_draft(path, {})
    with pytest.warns(UserWarning, match="margin is empty in row 3, so it is 1"):
        draft.override("products", str(path.parent / "names.csv"))
    assert draft.data["products"][1] == {"name": "Front left door panel"}
