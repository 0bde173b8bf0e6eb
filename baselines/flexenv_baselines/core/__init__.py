"""What the baselines of every problem share: the policy base, the registry, tuning and table checks."""
