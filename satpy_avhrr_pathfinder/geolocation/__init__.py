"""Anchors to positions and angles."""
