"""Files in and out: readers for users' files, and the HDF5 formats."""
