"""The views of space and of the ICT, the PRTs, and their cross-check with NOAA's coefficients."""
