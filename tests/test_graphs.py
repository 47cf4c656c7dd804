"""No two tasks share a key, whatever dask fuses."""

import operator

import dask.array as da
import numpy as np
import pytest

from satpy_avhrr_pathfinder.graphs import Layer, chunk


def test_a_chain_that_dask_fuses_keeps_its_steps_apart():
    """With one digest for all layers, the last step and the result were fused under the key of the first step."""
    ones = da.ones((1, 2), chunks=1)
    steps = Layer("step", "same", [ones])
    for column in range(2):
        so_far = chunk(ones, 0, column)
        for step in range(3):
            so_far = steps.add((step, column), operator.add, so_far, chunk(ones, 0, 1 - column))
    result = Layer("result", "same", [steps])
    for column in range(2):
        result.add((0, column), np.negative, steps.result(2, column))
    array = result.array(ones.chunks, float)
    array.dask.validate()
    np.testing.assert_array_equal(array.compute(), [[-4, -4]])
    assert steps.name.partition("-")[2] != result.name.partition("-")[2]


def test_a_name_follows_the_identity_and_the_needs():
    first, second = Layer("source", 1), Layer("source", 2)
    assert Layer("source", 1).name == first.name != second.name
    assert Layer("sum", None, [first]).name != Layer("sum", None, [second]).name


def test_a_value_is_not_taken_for_a_task_and_an_empty_layer_is_left_out():
    values, empty = Layer("values", None), Layer("empty", None)
    sizes = Layer("sizes", None, [values, empty])
    sizes.add((0,), lambda value, nothing: np.array([len(value)]), values.add_value((0,), (abs, -1)), empty.result(0))
    array = sizes.array(((1,),), int)
    array.dask.validate()
    assert array.compute().tolist() == [2]


def test_what_could_give_a_key_twice_is_refused():
    with pytest.raises(ValueError, match="one word"):
        Layer("overlay-map", None)
    layer = Layer("twice", None)
    layer.add((0,), abs, 1)
    with pytest.raises(ValueError, match="two tasks"):
        layer.add((0,), abs, 2)
