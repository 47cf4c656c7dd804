"""The tables of constants, and a user's overrides."""
