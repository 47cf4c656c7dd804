"""``image``: a plain raster of each file and dataset."""

import argparse
from pathlib import Path

from ..imagery.mapping import Map, Mapper
from ..imagery.rasters import save_raster
from ..resample.named_areas import area_choice
from .maps import save_maps
from .shared import resolution_m

#: The form of name that satpy_cf_nc takes.
_NETCDF_NAME = "{platform_name}-{sensor}-{stem}-{start_time:%Y%m%d%H%M%S}-{end_time:%Y%m%d%H%M%S}.nc"


def run(arguments: argparse.Namespace) -> int:
    suffix = (arguments.format or "png").replace("geotiff", "tif")

    def file_name(stem: str, mapper: Mapper) -> str:
        return _NETCDF_NAME.format(stem=stem, **mapper.attributes) if suffix == "nc" else f"{stem}.{suffix}"

    def save(made: Map, _: Mapper, path: Path) -> None:
        save_raster(made.dataset, path, made.origin)

    return save_maps(arguments, area_choice(arguments.area, resolution_m(arguments)), file_name, save)
