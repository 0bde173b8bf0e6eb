"""The benchmark's frozen sets of tasks.

`sets/` has a file for each set, and `best_known/` what `python -m benchmarks.scores --freeze` found for it.
`scenarios/` has those of the tasks and the leaderboard that are not among a problem's own. They have names
and ids too, but no stored rules, and `flexenv list` gives only their names.
"""
