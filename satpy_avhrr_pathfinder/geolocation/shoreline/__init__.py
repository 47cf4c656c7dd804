"""Correct a track from the coasts in the image. ``correct.correct_by_shoreline`` is the entry point."""
