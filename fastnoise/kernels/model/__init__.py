"""Kernels for what a model implies: its density, averages given y, and increments over a lag."""
