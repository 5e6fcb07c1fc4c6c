"""What a fit keeps of a series: a sample, the pilot, the spikes, and the sums of the single pass."""
