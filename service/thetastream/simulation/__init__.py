"""Simulated plants, and the experiments that are run on them."""
