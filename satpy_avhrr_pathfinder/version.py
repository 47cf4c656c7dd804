"""The release number. It has a module of its own, so that no inner module imports the package's front door."""

__version__ = "0.4.0"
