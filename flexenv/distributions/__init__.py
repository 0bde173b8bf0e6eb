"""Probability distributions in the forms that kernels draw from: demand, and times of work."""
