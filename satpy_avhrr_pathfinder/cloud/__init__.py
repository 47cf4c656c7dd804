"""A basic cloud screen that needs only the channels, the angles and the positions."""
