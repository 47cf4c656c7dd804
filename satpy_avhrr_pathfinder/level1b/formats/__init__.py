"""A module for each format of Level 1b, with its subclass of ``Layout``."""

from . import aapp, cma, eps, klm, pod

#: Each returns the layout and the header of a file that names its own format, and None for any other file.
SELF_DESCRIBING = (eps.recognise,)
#: Each yields the layouts and headers of its format that some bytes can be read as. The scan records then decide, and
#: among layouts that fit equally well the first is taken.
HEADER_READERS = (cma.headers, klm.headers, aapp.headers, pod.headers)
