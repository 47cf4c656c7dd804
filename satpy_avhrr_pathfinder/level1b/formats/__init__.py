"""A module for each format of Level 1b, with its subclass of ``Layout``."""

from . import aapp, klm, pod

#: Each yields the layouts and headers of its format that some bytes can be read as. The scan records then decide.
HEADER_READERS = (klm.headers, aapp.headers, pod.headers)
