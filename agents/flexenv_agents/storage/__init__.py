"""Saved agents and their checkpoints."""
