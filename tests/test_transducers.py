"""Transducers as sources and receivers, in scalar media and in solids."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import holod_jl as hl
from support import as_posed, distance, rough_medium, rough_solid, small_gain

pytestmark = as_posed
PULSE = hl.ricker(1)
MEDIA = {
    "scalar": lambda cells: rough_medium(cells, boundary={"x-": "neumann", "y+": "absorbing"}),
    "solid": lambda cells: rough_solid(cells, boundary={"y-": "fixed", "y+": "absorbing"}),
}


@given(st.floats(0.2, 0.8), st.floats(0.01, 0.4))
def test_a_receiver_takes_the_mean_and_the_normal_part_inwards(centre, width):
    space = hl.FineSpace(rough_solid((7, 5)))
    u0 = hl.Field(space.medium, lambda x, y: (1 + 2 * y, 3 + 4 * x))
    row = [hl.Transducer(face, centre, width) for face in ("x-", "x+", "y-", "y+")]
    options = {"u0": u0, "times": 0, "t_end": 0.01}
    (means,) = hl.solve_wave(space, receivers=row, **options).traces
    along_x = 1 + 2 * centre
    along_y = 3 + 4 * centre
    assert means == pytest.approx([along_x, -along_x, along_y, -along_y])
    (mixed,) = hl.solve_wave(space, receivers=[row[1], (0, 0), row[2]], **options).traces
    assert mixed == pytest.approx(np.array([[along_x, 0], [1, 3], [0, along_y]]))


@pytest.mark.parametrize("kind", MEDIA)
@pytest.mark.parametrize("cells", [(10, 5), (10, 5, 4)], ids=str)
def test_a_source_is_the_even_boundary_datum(kind, cells):
    space = hl.FineSpace(MEDIA[kind](cells))
    centre, width = (0.5, 0.4) if len(cells) == 2 else ((0.5, 0.75), (0.4, 0.5))
    area = np.prod(width)

    def inflow(x, y, z=1.0):
        value = 3 / area * (abs(x - 0.5) < 0.2) * (z > 0.5)
        return value if kind == "scalar" else (0, -value, 0)[: len(cells)]

    exact = hl.solve_elliptic(space, neumann={"y+": inflow})
    u = hl.solve_elliptic(space, hl.Transducer("y+", centre, width, amplitude=3))
    assert distance(u.values, exact.values) < 1e-9
    assert u.flux_through("y+") == pytest.approx(exact.flux_through("y+"), abs=1e-9)


def test_the_total_goes_into_the_solid_part_and_a_face_in_1d_is_a_point():
    notched = rough_medium(
        (10, 5), boundary={"y+": "neumann"}, void=lambda x, y: abs(x - 0.45) < y / 9
    )
    u = hl.solve_elliptic(hl.FineSpace(notched), hl.Transducer("y+", (0.5, 1.0), 0.5))
    assert sum(u.flux_through(face) for face in ("x-", "x+", "y-")) == pytest.approx(1)
    rod = hl.FineSpace(hl.Medium(hl.Grid(4), 2.0, boundary={"x+": "neumann"}))
    assert hl.solve_elliptic(rod, hl.Transducer("x+", 1.0, 1.0)).values[-1] == pytest.approx(0.5)


@pytest.mark.parametrize("kind", MEDIA)
def test_full_matrix_capture_is_reciprocal_and_a_delay_law_is_its_shifted_sum(kind):
    space = hl.FineSpace(MEDIA[kind]((14, 10)))
    array = [
        hl.Transducer(face, x, 0.17, PULSE) for face, x in [("x-", 0.3), ("y+", 0.2), ("y+", 0.6)]
    ]
    options = {"t_end": 4, "times": np.linspace(0, 4, 41), "rtol": 1e-9}
    matrix = np.array(
        [run.traces for run in hl.solve_shots(space, array, receivers=array, **options)]
    )
    assert distance(matrix, matrix.T) < 1e-7

    law = [
        hl.Transducer(own.face, own.centre, 0.17, PULSE, 0.3 * n, n + 1)
        for n, own in enumerate(array)
    ]
    exact = sum((n + 1) * np.pad(own, [(3 * n, 0), (0, 0)])[:41] for n, own in enumerate(matrix))
    (focused,) = hl.solve_shots(space, [law], receivers=array, **options)
    assert distance(focused.traces, exact) < 1e-6
    echoes = hl.solve_shots(space, array, receivers=[[own] for own in array], **options)
    assert distance([run.traces[:, 0] for run in echoes], matrix[range(3), :, range(3)]) < 1e-7


def test_a_delayed_signal_is_silent_until_its_delay():
    rod = hl.FineSpace(hl.Medium(hl.Grid(8), 1.0, boundary="neumann"))
    source = hl.Transducer("x-", 0, 1, np.cos, delay=0.37)
    run = hl.solve_heat(rod, source, 1.0, times=[0.36, 1.0], method="exponential")
    assert not run.at(0.36).u.values.any()
    assert np.trapezoid(run.u.values, dx=1 / 8) == pytest.approx(np.sin(0.63), rel=1e-9)


@small_gain
@pytest.mark.parametrize(
    ("kind", "make"),
    [("scalar", hl.SkeletonSpace), ("scalar", hl.SnapshotSpace), ("solid", hl.SnapshotSpace)],
)
def test_reduced_spaces_take_arrays_and_give_their_gradient(kind, make):
    medium = MEDIA[kind]((60, 48))
    array = [hl.Transducer("y+", x, 0.1, PULSE, 0.2 * x) for x in (0.3, 0.5, 0.7)]
    options = {"t_end": 3, "receivers": array, "times": np.linspace(0, 3, 61)}
    spaces = make(medium, 2.5), hl.FineSpace(medium)
    found, exact = (
        [run.traces for run in hl.solve_shots(own, [*array, array], **options)] for own in spaces
    )
    assert distance(found, exact) < 1e-2
    found, exact = (
        hl.misfit_gradient(own, array[:1], observed=np.zeros((1, 61, 3)), **options)
        for own in spaces
    )
    assert found.density.sum() == pytest.approx(exact.density.sum(), rel=0.03)


def fire(transducer, **options):
    medium = MEDIA["solid"]((10, 5)).replace(void=lambda x, y: (x > 0.8) & (y > 0.5))
    return hl.solve_wave(hl.FineSpace(medium), transducer, **options)


BAD = [
    (lambda: hl.Transducer("top", 0.5, 0.1), "face must be one of"),
    (lambda: hl.Transducer("y+", 0.5, 0), "width must be positive"),
    (lambda: hl.Transducer("y+", np.linspace(0, 1, 8), 0.1), "make a list of Transducer"),
    (lambda: hl.Transducer("y+", 0.5, 0.1, delay=-1), "subtract the smallest delay"),
    (lambda: hl.Transducer("y+", 0.5, 0.1, hl.ricker), "peak frequency"),
    (lambda: fire(hl.Transducer("y-", 0.5, 0.1)), "which is 'fixed' and cannot move"),
    (lambda: fire(hl.Transducer("z+", 0.5, 0.1)), "face must be one of"),
    (lambda: fire(hl.Transducer("y+", 0.02, 0.1)), "reaches beyond the face"),
    (lambda: fire(hl.Transducer("y+", (0.5, 0.9), 0.1)), "is not on the face"),
    (lambda: fire(hl.Transducer("y+", 0.92, 0.1)), "lies over a void"),
    (lambda: fire(None, receivers=hl.Transducer("y+", 0.5, 0.1), record="gradient"), "no gradient"),
]


@pytest.mark.parametrize(("call", "words"), BAD, ids=[words for _, words in BAD])
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()
