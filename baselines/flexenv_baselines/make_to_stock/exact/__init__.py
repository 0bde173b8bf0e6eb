"""How the optimum is found. Read `solve.py` first; each step of it has a file.

| File | Holds |
|---|---|
| `solve.py` | the method from the top: split the network, solve each part, widen its truncation |
| `states.py` | the truncated state space of one part |
| `transitions.py` | the options of each plant and class of demand in those states |
| `policy_iteration.py` | the least long-run cost of any such decision process |
| `policy.py` | the solution as a policy that acts through `step` |
"""
