"""Compute and publish the results that `flexenv score` shows beside a user's own."""
