"""What `flexenv init` writes: the example network, or a network's blank tables for `flexenv decide`."""

from importlib import resources

from flexenv.allocation.network import network_of
from flexenv.io.cells import Row
from flexenv.io.workbook_writing import workbook_bytes
from flexenv_baselines.planner.today import allocation_scenario

_TABLES: dict[str, list[Row]] = {
    "Settings": [
        ("Setting", "Value", "Note"),
        ("problem", "allocation", "The kind of scenario."),
        ("version", 1, "Of the file format."),
        ("lead_time", 2, "Periods from ordering a component until it can be used, unless it has its own."),
        ("holding_cost", 0.01, "Of keeping a unit of a component for a period, unless it has its own."),
        ("stock", "plant", "plant: each plant keeps its own stock of a component. central: all share one."),
        ("backlog", "", "yes, if unmet demand waits. Empty, if it is lost."),
        ("backlog_cost", "", "With backlog: the cost of a unit that waits for a period."),
    ],
    "Plants": [("Plant", "Capacity"), ("North", 110), ("South", 100)],
    "Products": [
        ("Product", "Margin", "Distribution", "Mean", "SD"),
        ("Sedan", 1, "normal", 100, 25),
        ("Wagon", 0.6, "normal", 80, 20),
    ],
    "Links": [("Product", "North", "South"), ("Sedan", "home", "x"), ("Wagon", "", "home")],
    "Components": [
        ("Component", "Lead time", "Holding cost"),
        ("Engine", 3, 0.03),
        ("Sedan body", "", ""),
        ("Wagon body", "", ""),
    ],
    "Bill of materials": [
        ("Product", "Engine", "Sedan body", "Wagon body"),
        ("Sedan", 1, 1, ""),
        ("Wagon", 1, "", 1),
    ],
    "Stock": [
        ("stock", "on_hand", "arrives_in_1", "arrives_in_2"),
        ("Engine@North", 120, 100, 100),
        ("Engine@South", 110, 85, 90),
        ("Sedan body@North", 125, 100, ""),
        ("Sedan body@South", 20, 5, ""),
        ("Wagon body@South", 100, 80, ""),
    ],
    "Demand": [("product", "demand"), ("Sedan", 118), ("Wagon", 74)],
}
_LINK_NOTE = "A column for each plant. home: the product's first choice. x: it can be built here too."
_BILL_NOTE = "A column for each component: how many go into one unit of the product."
_ARRIVAL_NOTE = "Already ordered, and arriving in so many periods. Add columns up to the lead time less 1."
_NOTES = {
    "Settings": {
        "Setting": "Any single field of the scenario.",
        "Value": "An empty cell leaves the setting at its default.",
        "Note": "For you; it is not read.",
    },
    "Plants": {
        "Plant": "Its name. Each needs a column on the sheet Links.",
        "Capacity": "The most units that it can build in a period, all products together.",
    },
    "Products": {
        "Product": "Its name, as in your sales history.",
        "Margin": "What is lost on each unit of demand that is not met.",
        "Distribution": "normal, gamma, poisson, geometric or constant. flexenv fit fills in the demand.",
        "Mean": "Of the demand in a period: the day, week or month of your sales history.",
        "SD": "The standard deviation of that demand. Only for normal and gamma.",
    },
    "Links": {
        "Product": "Who can build what: a row for each product.",
        "North": _LINK_NOTE,
        "South": _LINK_NOTE,
    },
    "Components": {
        "Component": "Its name. Without components, delete this sheet and the next.",
        "Lead time": "Periods from ordering until it can be used. Empty: as on the sheet Settings.",
        "Holding cost": "Of keeping a unit for a period. Empty: as on the sheet Settings.",
    },
    "Bill of materials": {
        "Product": "One without a row is stocked as a single kit of its own name.",
        **dict.fromkeys(("Engine", "Sedan body", "Wagon body"), _BILL_NOTE),
    },
    "Stock": {
        "stock": "For flexenv decide --stock: component@plant, or the component if one plant has it.",
        "on_hand": "After today's arrivals and before today's production.",
        "arrives_in_1": _ARRIVAL_NOTE,
        "arrives_in_2": _ARRIVAL_NOTE,
    },
    "Demand": {"product": "For flexenv decide --demand.", "demand": "The units that customers want today."},
}


def example_toml() -> bytes:
    return (resources.files(__package__) / "network.toml").read_bytes()


def example_workbook() -> bytes:
    """Each note stands on its heading, and again on a last sheet for programs that show no notes."""
    guide: list[Row] = [("Sheet", "Column", "Holds")]
    guide += [(title, heading, note) for title, notes in _NOTES.items() for heading, note in notes.items()]
    return workbook_bytes({**_TABLES, "Read me": guide}, _NOTES)


def blank_tables(scenario: str) -> bytes:
    """Return a workbook whose sheets Stock and Demand have every row and column that `decide` needs."""
    network = network_of(allocation_scenario(scenario))
    arrivals = [f"arrives_in_{periods}" for periods in range(1, network.lead_time.max(initial=0))]
    stock: list[Row] = [("stock", "on_hand", *arrivals)]
    stock += [(name,) for name, lead_time in zip(network.stocks, network.lead_time, strict=True) if lead_time]
    amounts = ("demand", "backlog") if network.waiting_share else ("demand",)
    demand: list[Row]
    if network.regions:
        demand = [("product", "region", *amounts)]
        demand += [(product, region) for product in network.products for region in network.regions]
    else:
        demand = [("product", *amounts)]
        demand += [(product,) for product in network.products]
    return workbook_bytes({"Stock": stock, "Demand": demand}, _NOTES)
