"""From an archive of files to the passes over a place, the records of sites, and grids."""
