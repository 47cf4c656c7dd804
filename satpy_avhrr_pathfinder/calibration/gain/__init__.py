"""The smoothing of the thermal gain, and its error."""
