"""`fit_system`: pilot, single pass, martingale equations, selection, verdicts."""
