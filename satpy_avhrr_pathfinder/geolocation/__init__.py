"""Tie points to positions and angles."""
