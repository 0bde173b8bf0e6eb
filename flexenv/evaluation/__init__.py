"""Rollouts on common random numbers, with intervals and paired differences."""
