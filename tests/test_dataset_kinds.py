"""The one description of a dataset."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from satpy_avhrr_pathfinder.dataset_kinds import as_floats, kind_of


@pytest.mark.parametrize(
    ("attributes", "period"),
    [
        ({"name": "saa", "standard_name": "solar_azimuth_angle", "units": "degrees"}, 360),
        ({"name": "longitude"}, 360),
        ({"name": "hour", "long_name": "Mean local solar time", "units": "hours"}, 24),
        ({"name": "local_solar_time"}, 24),
        ({"name": "east_km", "standard_name": "longitude", "units": "km"}, None),
        ({"name": "sun_sensor_azimuth_difference_angle", "units": "degrees"}, None),
    ],
)
def test_which_datasets_wrap_round(attributes, period):
    assert kind_of(xr.DataArray([1.0], attrs=attributes)).period == period


def test_classes_cannot_be_averaged_but_a_comparison_of_them_can():
    mask = xr.DataArray(np.uint8([0, 3, 255]), attrs={"flag_values": np.uint8([0, 1, 2, 3]), "_FillValue": 255})
    assert not kind_of(mask).can_be_averaged
    assert kind_of(mask.copy(data=mask.data > 1)).can_be_averaged


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_the_fill_value_becomes_nan_even_after_masking_has_made_floats(dtype):
    values = as_floats(xr.DataArray(da.from_array(np.array([3, 255], dtype)), attrs={"_FillValue": 255}))
    assert (type(values), values.dtype) == (da.Array, np.float32)
    np.testing.assert_array_equal(values, [3, np.nan])


def test_wide_integers_keep_every_bit_as_floats():
    assert as_floats(xr.DataArray(np.int32([2**24 + 1])))[0] == 2**24 + 1
