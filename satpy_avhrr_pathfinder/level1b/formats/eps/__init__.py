"""Decode EUMETSAT's EPS native Level 1B, which holds radiances and the coefficients that made them, but no counts.

The layout is that of EUMETSAT's description ``eps_avhrrl1b_6.5.xml``.
"""

from .layout import recognise
from .product import is_product

__all__ = ["is_product", "recognise"]
