"""Allocation in plain Python, written from docs/allocation.md and sharing no code with the kernel."""

import math

import numpy as np
from hypothesis import strategies as st

import flexenv


class Model:
    """It takes the demand, the disruptions and the initial stock from outside, and does the rest itself."""

    def __init__(self, data, initial_stock):
        self.data = data
        self.products = {product["name"]: product for product in data["products"]}
        self.regions = data.get("regions") or [{"name": "all", "distance": {}}]
        self.stocks, self.bills = {}, []
        components = {component["name"]: component for component in data.get("components", [])}
        for link in data["links"]:
            product, bill = self.products[link["product"]], {}
            for name, amount in product.get("components", {product["name"]: 1}).items():
                key = name if data.get("stock") == "central" else f"{name}@{link['plant']}"
                given = data | (components[name] if name in components else product | link)
                self.stocks.setdefault(key, {"component": name, **_pick(given, "lead_time", "holding_cost")})
                bill[key] = amount
            self.bills.append(bill)
        for stock, amount in zip(self.stocks.values(), initial_stock, strict=True):
            stock |= {"on_hand": amount if stock["lead_time"] else math.inf, "orders": []}
        self.waiting = {(p, r["name"]): 0.0 for p in self.products for r in self.regions}
        self.last_order = None
        self.period = 0

    def step(self, demand, targets, levels, down=(), held_up=()):
        """`demand` is by product and region. `down` names plants, and `held_up` stocks."""
        unmet = {
            key: waiting + new
            for (key, waiting), new in zip(self.waiting.items(), np.ravel(demand), strict=True)
        }
        before = sum(stock["on_hand"] for stock in self.stocks.values() if stock["lead_time"])
        built, used = self._produce(unmet, targets, down)
        distance = self._ship(unmet, built)
        share = float(self.data.get("backlog", 0))
        self.waiting = {key: share * amount for key, amount in unmet.items()}
        held = [stock for stock in self.stocks.values() if stock["lead_time"]]
        info = {
            "production": built,
            "sales": sum(built),
            "lost_sales": (1 - share) * sum(unmet.values()),
            "inventory": (before + sum(stock["on_hand"] for stock in held)) / 2,
            "lost_margin": sum((1 - share) * x * self.products[p]["margin"] for (p, _), x in unmet.items()),
            "holding_cost": sum(stock["on_hand"] * stock["holding_cost"] for stock in held),
            "link_cost": sum(
                x * k.get("unit_cost", 0) for x, k in zip(built, self.data["links"], strict=True)
            ),
            "distance_cost": distance * self.data.get("distance_cost", 0),
            "backlog_cost": sum(self.waiting.values()) * self.data.get("backlog_cost", 0),
        }
        info["orders"], info["change_cost"] = self._order(levels, used, held_up)
        return info

    def _produce(self, unmet, targets, down):
        links = self.data["links"]
        due = {name: sum(x for (p, _), x in unmet.items() if p == name) for name in self.products}
        spare = {plant["name"]: plant["capacity"] for plant in self.data["plants"]} | dict.fromkeys(down, 0)
        built, used = [0.0] * len(links), dict.fromkeys(self.stocks, 0.0)
        for k in sorted(range(len(links)), key=lambda k: not links[k]["home"]):
            limits = [self.stocks[key]["on_hand"] / amount for key, amount in self.bills[k].items()]
            built[k] = max(min(targets[k], due[links[k]["product"]], spare[links[k]["plant"]], *limits), 0)
            due[links[k]["product"]] -= built[k]
            spare[links[k]["plant"]] -= built[k]
            for key, amount in self.bills[k].items():
                self.stocks[key]["on_hand"] -= amount * built[k]
                used[key] += amount * built[k]
        return built, used

    def _ship(self, unmet, built):
        routes = [
            (region["distance"].get(link["plant"], 0), k, r, (link["product"], region["name"]))
            for k, link in enumerate(self.data["links"])
            for r, region in enumerate(self.regions)
        ]
        left, total = list(built), 0.0
        for distance, k, _, market in sorted(routes):
            units = min(left[k], unmet[market])
            left[k] -= units
            unmet[market] -= units
            total += units * distance
        return total

    def _order(self, levels, used, held_up):
        orders, by_supplier = [], {}
        self.period += 1
        for (key, stock), level in zip(self.stocks.items(), levels, strict=True):
            order = used[key]
            if stock["lead_time"]:
                order = max(level - stock["on_hand"] - sum(amount for _, amount in stock["orders"]), 0)
                stock["orders"].append((self.period + stock["lead_time"] - 1, order))
                while key not in held_up and stock["orders"] and stock["orders"][0][0] <= self.period:
                    stock["on_hand"] += stock["orders"].pop(0)[1]
            orders.append(order)
            by_supplier[stock["component"]] = by_supplier.get(stock["component"], 0) + order
        last, self.last_order = self.last_order, list(by_supplier.values())
        change = 0 if last is None else sum(abs(a - b) for a, b in zip(last, self.last_order, strict=True))
        return orders, change * self.data.get("change_cost", 0)


def _pick(table, *keys):
    return {key: table[key] for key in keys}


LAWS = [
    {"distribution": "normal", "mean": 40, "sd": 15},
    {"distribution": "gamma", "mean": 25, "sd": 20},
    {"distribution": "poisson", "mean": 6},
    {"distribution": "geometric", "mean": 12, "max": 30},
    {"distribution": "constant", "mean": 20},
    {"distribution": "normal", "mean": 0, "sd": 0},
]


@st.composite
def networks(draw):
    """The plain data of a small scenario, with any mix of the options."""

    def pick(*choices):
        return draw(st.sampled_from(choices))

    plants, products = "NSE"[: pick(2, 3, 1)], "ABC"[: pick(2, 3, 1)]
    pairs = draw(st.permutations([(i, j) for i in products for j in plants]))
    data = {
        "problem": "allocation",
        "lead_time": pick(2, 0, 1, 4),
        "holding_cost": 0.05,
        "stock": pick("plant", "central"),
        "change_cost": pick(0, 0.02),
        "autocorrelation": pick(0, 0.6),
        "plants": [{"name": j, "capacity": pick(35, 0, 10.5, 80)} for j in plants],
        "products": [{"name": i, "margin": pick(1, 0.3, 2.5), "demand": pick(*LAWS)} for i in products],
        "links": [
            {"product": i, "plant": j, "home": pick(True, False), "unit_cost": pick(0, 0.1, 0.7)}
            for i, j in pairs[: pick(9, 4, 2)]
        ],
    }
    linked = data["links"][0]["product"]
    if pick(False, True):
        data["components"] = [{"name": "X", "lead_time": pick(3, 0, 1)}, {"name": "Y", "holding_cost": 0.2}]
        for product in data["products"]:
            product["components"] = (
                pick({"X": 1, "Y": 2.5}, {"X": 2}) if product["name"] != linked else {"X": 1, "Y": 1}
            )
    elif data["stock"] == "plant":
        data["links"][0] |= {"lead_time": pick(3, 0, 1), "holding_cost": 0.11}
    if pick(False, True):
        data |= {"backlog": pick(True, 0.4), "backlog_cost": 0.3}
    if pick(False, True):
        data["distance_cost"] = 0.2
        data["regions"] = [
            {"name": name, "share": share, "distance": {j: pick(1, 0, 0.4, 3) for j in plants}}
            for name, share in (("near", 2), ("far", 1))
        ]
    if pick(False, True):
        data["plants"][0]["plant_outages"] = {"time_to_failure": 3, "time_to_repair": 2}
    if data["lead_time"]:
        data |= pick(
            {}, {"late_probability": 0.4}, {"supplier_outages": {"time_to_failure": 2, "time_to_repair": 3}}
        )
    if not data["autocorrelation"] and pick(False, True):
        data["regimes"] = [
            {"name": "low", "duration": 2},
            {"name": "high", "duration": 3, "factors": {"A": 2}},
        ]
    return data


def two_plant(means=(100, 100), cv=0.25, capacities=(100, 100), name="two-plant", **fields):
    changes = {}
    for i in range(2):
        changes |= {f"products.{i}.demand.mean": means[i], f"products.{i}.demand.sd": cv * means[i]}
        changes[f"plants.{i}.capacity"] = capacities[i]
    return flexenv.load_scenario(name, changes, **fields)
