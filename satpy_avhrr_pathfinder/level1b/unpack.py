"""The counts of whole records, for callers that have a layout at hand."""

import numpy as np

from .layout import Layout


def unpack_counts(records: np.ndarray, layout: Layout, slot: int) -> np.ndarray:
    """Return ``layout.counts(records, slot)``."""
    return layout.counts(records, slot)
