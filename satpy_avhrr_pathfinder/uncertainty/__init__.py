"""The uncertainty of the Pathfinder values, from each line to each pixel."""
