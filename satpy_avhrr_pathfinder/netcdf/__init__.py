"""The xarray engine, the netCDF writer, and conversion on worker processes."""
