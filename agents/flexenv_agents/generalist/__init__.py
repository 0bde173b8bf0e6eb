"""The generalist: one Allocation agent, trained on random networks, for networks that it never saw."""
