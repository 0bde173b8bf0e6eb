"""The paper's static plans: fixed shares of demand, with base stocks.

| File | Holds |
|---|---|
| `demand_allocation.py` | DAP, DPP and DAP-C: the best shares |
| `plan_cost.py`, `open_orders.py` | the exact cost of given shares |
| `plan_cost_kernel.py` | the paper's formulas for that cost, compiled for the searches |
| `annealing.py`, `branch_and_bound.py` | the search for good shares, and the proof that they are the best |
| `rationing.py`, `warehouse_rationing.py` | reserves for customer classes, at the plants or centrally |
| `report.py` | a plan as text and data |
"""
