"""The command ``avhrr-pathfinder``."""
