"""The choice of the differentiation point.

| File | Holds |
|---|---|
| `static_design.py` | the paper's problem: buffer, point and crews, by its formulas |
| `dynamic_design.py` | the best point under optimal control, by the exact chain |
| `report.py` | both as text and data |
"""
