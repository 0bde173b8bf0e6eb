"""MakeToStock's decisions: how hard each product is made, and each plant's switching curves."""

import numpy as np

from flexenv.core.decisions import MAX_OF_A_KIND, Curve, Experience, Panel, Regions
from flexenv.make_to_stock.view import MakeToStockView

_MAX_MAPS = 2


def panels(view: MakeToStockView, played: Experience) -> list[Panel]:
    """Return the panels of the first products and plants."""
    net = view.network
    state = view.read(played.observations)
    make = view.plan(played.actions).make
    net_stock = state.net_stock @ np.eye(len(net.products), dtype=int)[net.stock_product]
    shown: list[Panel] = []
    for product, name in enumerate(net.products[:MAX_OF_A_KIND]):
        plants_making = (make == product).sum(axis=1)
        shown.append(Curve(name, "net stock", "plants that make it", net_stock[:, product], plants_making))

    products_of = [net.link_product[net.link_plant == plant] for plant in range(len(net.plants))]
    flexible = [plant for plant, products in enumerate(products_of) if len(products) > 1]
    for plant in flexible[:_MAX_MAPS]:
        first, second = products_of[plant][:2]
        conditions = [make[:, plant] == first, make[:, plant] == second, make[:, plant] >= 0]
        shown.append(
            Regions(
                title=f"{net.plants[plant]} makes",
                x_label=f"net stock of {net.products[first]}",
                y_label=f"net stock of {net.products[second]}",
                x=net_stock[:, first],
                y=net_stock[:, second],
                choice=np.select(conditions, [1, 2, 3], default=0),
                names=["nothing", net.products[first], net.products[second], "another product"],
            )
        )
    return shown
