"""Series drawn from a model."""

from fastnoise.simulation.walk import simulate

__all__ = ["simulate"]
