"""Bytes to arrays: recognise, decode, unpack and repair Level 1b files. Knows no physics."""
