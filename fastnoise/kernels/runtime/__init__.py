"""What all kernels stand on: the decorators, the cache, vectors and aligned memory."""
