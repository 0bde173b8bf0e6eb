"""The sample-average LP, which chooses capacities under any demand."""
