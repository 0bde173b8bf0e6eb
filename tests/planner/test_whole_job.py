"""A planner's whole job, from a workbook and a sales export to the plan."""

import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import tomlkit
from scipy import stats

from flexenv_cli import options

PAGE = (Path(__file__).parents[2] / "docs" / "planning.md").read_text(encoding="utf-8")


def test_the_manuals_walk_gives_the_plan_that_it_shows(cli):
    for name, content in re.findall(r"^```csv file=(\S+)\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL):
        Path(name).write_text(content)
    init, fit, decide = map(
        shlex.split, re.findall(r"^flexenv ((?:init|fit|decide) .*)", PAGE, re.MULTILINE)[:3]
    )
    assert cli(*init).status == 0
    sedan = cli(*fit, "--json").json["products"][0]
    assert (round(sedan["mean"]), 110 < sedan["next_mean"] < 125) == (93, True)
    assert re.search(r"```text\n(mine: today's plan.*?)```", PAGE, re.DOTALL)[1] in cli(*decide).out
    assert openpyxl.load_workbook("plan.xlsx").sheetnames == ["Production", "Orders", "Demand"]


def test_a_shop_orders_the_newsvendors_amount_for_the_coming_season(cli):
    """With a lead time of 1 the best order is known: up to the critical fractile of next week's demand."""
    rng = np.random.default_rng(0)
    sizes = {f"Item {k}": size for k, size in enumerate([40, 70, 100, 150])}
    days = np.arange("2021-01-04", "2024-01-01", dtype="datetime64[D]")
    season = 1 + 0.6 * np.sin(2 * np.pi * (np.arange(len(days) + 7) // 7 + 13) / 52)  # the peak comes next
    lines = [
        f"{day};{name};{rng.poisson(size * factor / 7)};9,99"
        for day, factor in zip(days, season, strict=False)
        for name, size in sizes.items()
    ]
    Path("sales.csv").write_text("\n".join(["Date;Article;Quantity;Price", *lines]))

    assert cli("init", "shop.xlsx").status == 0
    book = openpyxl.load_workbook("shop.xlsx")
    for title in ("Plants", "Products", "Links", "Components", "Bill of materials", "Stock", "Demand"):
        book.remove(book[title])
    tables = {
        "Plants": [("Plant", "Capacity"), ("Shop", 10_000)],
        "Products": [("Product", "Margin"), *((name, 4) for name in sizes)],
        "Links": [("Product", "Shop"), *((name, "home") for name in sizes)],
        "Stock": [("stock", "on_hand"), *((name, 50) for name in sizes)],
        "Demand": [("product", "demand"), *((name, 30) for name in sizes)],
    }
    for title, rows in tables.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book["Settings"]["B4"] = 1  # the lead time
    book["Settings"]["B5"] = 1  # the holding cost
    book.save("shop.xlsx")

    fitted = cli(
        "fit", "sales.csv", "--like", "shop.xlsx", "--period", "week", "--recent", "--out", "shop.toml"
    )
    assert fitted.status == 0, fitted.err
    plan = cli("decide", "shop.toml", "--stock", "shop.xlsx", "--demand", "shop.xlsx", "--json").json
    assert plan["production"] == {f"{name}@Shop": 30 for name in sizes}
    levels = [20 + plan["orders"][f"{name}@Shop"] for name in sizes]
    assert levels == pytest.approx([stats.poisson(1.6 * size).ppf(0.8) for size in sizes.values()], rel=0.08)


def test_daily_sales_for_a_weekly_network_are_pointed_out(cli):
    days = np.arange("2024-01-01", "2024-03-30", dtype="datetime64[D]")
    lines = [f"{day},21,{15 + k % 3 - 1}" for k, day in enumerate(days[np.is_busday(days)])]
    Path("sales.csv").write_text("\n".join(["Date,Sedan,Wagon", *lines]))
    cli("init", "network.xlsx")
    fit = ("fit", "sales.csv", "--like", "network.xlsx", "--keep-capacity")
    assert "sum the days with --period week" in cli(*fit).err
    assert "Demand is 17% of the plants' capacity" in cli(*fit, "--gaps", "skip").out
    weekly = cli(*fit, "--period", "week")
    assert (weekly.status, "of the plants' capacity" in weekly.out) == (0, False)


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("shared-components", ()),
        ("two-plant-regions", ("backlog=true", "backlog_cost=1", "links.0.lead_time=4")),
        ("two-plant", ("lead_time=0", "holding_cost=none")),
    ],
)
def test_blank_tables_need_only_their_figures(cli, scenario, settings):
    Path("mine.toml").write_text(tomlkit.dumps(options.load(scenario, list(settings)).to_dict()))
    decide = ("decide", "mine.toml", "--stock", "today.xlsx", "--demand", "today.xlsx", "-p", "myopic")
    assert cli("init", "today.xlsx", "--tables-for", "mine.toml").status == 0
    assert "is empty; write 0 for none" in cli(*decide).err

    book = openpyxl.load_workbook("today.xlsx")
    for sheet, heading, figure in (("Stock", "on_hand", 500), ("Demand", "demand", 3)):
        for column in book[sheet].iter_cols():
            for cell in column[1:] if column[0].value == heading else ():
                cell.value = figure
    book.save("today.xlsx")
    done = cli(*decide, "--json")
    assert sum(done.json["production"].values()) == 3 * (book["Demand"].max_row - 1)
    assert "warning" not in done.err


def test_blank_tables_are_a_workbook_for_allocation(cli):
    assert ".xlsx" in cli("init", "today.toml", "--tables-for", "two-plant").err
    assert "needs an allocation scenario" in cli("init", "today.xlsx", "--tables-for", "two-server").err
    assert not list(Path().iterdir())
