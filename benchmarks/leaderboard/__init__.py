"""Regenerates `docs/leaderboard.md`, its pictures and the shipped agents."""
