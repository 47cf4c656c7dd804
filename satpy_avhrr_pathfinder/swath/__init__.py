"""Files to one swath of lazy arrays. It uses dask, but not satpy."""
