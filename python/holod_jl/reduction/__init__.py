"""Smaller coordinates for an initial value problem, and the one rule that chooses them."""
