"""Scatter of the inputs: tolerances, and the criteria of a study that is robust against them."""
