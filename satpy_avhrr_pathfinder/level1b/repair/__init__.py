"""Check the table of scan lines against itself, and repair or flag what is wrong."""
