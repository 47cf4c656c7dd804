"""Bytes to arrays: recognise, decode and repair Level 1b files. This package knows no physics."""
