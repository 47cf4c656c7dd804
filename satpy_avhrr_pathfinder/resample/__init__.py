"""The scan resampler, the areas, and the fold of passes into a map."""
