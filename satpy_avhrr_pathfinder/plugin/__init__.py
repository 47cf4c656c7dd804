"""The satpy and dask layer."""
