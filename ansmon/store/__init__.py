"""The only code that knows HDF5 and the store's folder layout."""
