"""Scenarios for the tests."""

import flexenv

REGIMES = {"ratio": 2, "calm_time": 6, "busy_time": 3}


def line(work=1.2, stage1_work=0.6, **fields):
    """By default the paper's model 1, with a load of 0.6 at each stage."""
    rate = {} if isinstance(fields.get("products"), list) else {"rate": 1}
    usual = {"problem": "postponement", "holding_cost": 1, "backlog_cost": 5, **rate}
    return flexenv.load_scenario(usual | {"work": work, "stage1_work": stage1_work} | fields)


def products(*rows):
    """Products from rows of a rate and a backlog cost."""
    return [{"name": "ABC"[p], "rate": rate, "backlog_cost": cost} for p, (rate, cost) in enumerate(rows)]
