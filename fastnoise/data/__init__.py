"""Whatever the user passed as y, as a series with its time axis."""
