"""What to try when a fit is flagged. All advice is a fit that was run on the same series."""

from fastnoise.fitting.advice.telling import advised

__all__ = ["advised"]
