"""Grids of runs, on this machine or a cluster: the file, its tasks, their store and their results."""
