"""Kernels of the estimators: their costs and weights, and the optimiser."""
