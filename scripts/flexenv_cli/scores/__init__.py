"""`flexenv score`: policies and learners over a set of tasks, and the statistics of their scores."""
