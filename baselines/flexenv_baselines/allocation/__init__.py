"""Baselines for Allocation."""

from flexenv_baselines.core.suite import RANDOM, Suite

SUITE = Suite("Bish, Muriel and Biller (2001)", {"random": RANDOM}, {}, lambda scenario, seed: None, list)
