"""The best design on a sample, with proof."""
