"""How exact costs and the optimum are found. Read `solve.py` first; each step of it has a file.

| File | Holds |
|---|---|
| `solve.py` | the method from the top: choose a truncation, solve, and widen it |
| `states.py` | the truncated state space, with a table for each kind of transition |
| `jobs.py` | the jobs under way at a stage, by phase |
| `transitions.py` | the Markov chain of one policy |
| `policy_iteration.py`, `bellman.py` | the best policy, and the improvement step that finds it |
| `policy.py` | the solution as a policy that acts through `step` |
"""
