"""A training run, from its arguments to its learning curve."""
