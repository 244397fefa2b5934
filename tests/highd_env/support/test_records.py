import ctypes
from typing import Annotated

import numpy as np
import pytest

from highd_env.support.jit import compiled
from highd_env.support.records import Floats, Int32, Record, Records, repeated


class Wheel(Record):
    driven: bool
    radius: float
    turns: Int32


class Axle(Wheel):
    forces: Annotated[Floats, 2, 3]
    locked: bool
    wheels: Annotated[Records[Wheel], 2]
    spare: Wheel


def test_a_record_is_laid_out_as_c_lays_out_the_same_fields():
    own = [("driven", ctypes.c_bool), ("radius", ctypes.c_double), ("turns", ctypes.c_int32)]
    wheel = type("wheel", (ctypes.Structure,), {"_fields_": own})
    more = [("forces", ctypes.c_double * 3 * 2), ("locked", ctypes.c_bool)]
    more += [("wheels", wheel * 2), ("spare", wheel)]
    axle = type("axle", (ctypes.Structure,), {"_fields_": own + more})
    assert Axle.dtype.itemsize == ctypes.sizeof(axle)
    for name, (_, offset) in Axle.dtype.fields.items():
        assert offset == getattr(axle, name).offset
    assert Axle.dtype["forces"].shape == (2, 3)


def test_python_and_compiled_code_read_the_same_attributes():
    @compiled
    def grow(axles):
        axles[1].wheels[1].radius = 2 * axles[1].spare.radius

    axles = repeated(Axle.filled(turns=7, spare=Wheel.filled(radius=0.3)), 2)
    grow(axles)
    assert axles[1].wheels[1].radius == 0.6
    assert axles[0].wheels[1].radius == 0
    assert np.array_equal(axles["turns"], [7, 7])


def test_filled_refuses_a_name_that_it_does_not_know():
    with pytest.raises(TypeError, match="Wheel has no field 'radios'"):
        Wheel.filled(radios=0.3)


def test_a_field_cannot_hide_behind_an_attribute_of_numpys():
    with pytest.raises(TypeError, match=r"Box\.size"):

        class Box(Record):
            size: float


@pytest.mark.filterwarnings("error")
def test_a_compiled_function_takes_a_record_and_its_subclass_without_a_warning():
    @compiled
    def diameter(wheel):
        return 2 * wheel.radius

    @compiled
    def both(wheels, axles):
        return diameter(wheels[0]) + diameter(axles[0])

    assert both(repeated(Wheel.filled(radius=1), 1), repeated(Axle.filled(radius=2), 1)) == 6
