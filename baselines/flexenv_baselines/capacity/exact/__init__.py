"""Capacity's optimum in closed form."""
