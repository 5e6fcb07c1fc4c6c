"""The model, its parameters, and what it implies."""

from fastnoise.model.model import Model

__all__ = ["Model"]
