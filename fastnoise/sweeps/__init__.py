"""Monte-Carlo sweeps: a study, its cells, and running them here or on a cluster.

A point is one combination of the grid's values. A cell is one replicate at a point: one simulated series. A row
is the fit of a cell by one method.
"""
