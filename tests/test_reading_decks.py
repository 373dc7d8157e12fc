"""Eclipse decks: includes and edits give the simulator's array, or are refused by name."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import holod_jl as hl

DECK = """\
RUNSPEC
TITLE
PERMX 7 /
DIMENS
 3 2 2 /
OIL
PATHS
 'GRID' 'include/grid' /
/
GRID
INCLUDE -- permeabilit\xe9
 '$GRID/outer--1.inc' / the rest of this line is a remark
RPTGRID
 PERMX
 PERMY /
COPY
 PERMX
 PERMY /
 'PERMX' 'PERMZ' /
/
MULTIPLY
 PERMZ 0.1 /
 PERMY 2 4* 2 2 /
/
MULTIREG
 PORO 2 1 /
/
SKIP
INCLUDE
 'absent.inc' /
ENDSKIP
CARFIN
 'LGR' 1 1 1 1 1 1 2 2 2 /
PERMX
 8*9 /
ENDFIN
SCHEDULE
INCLUDE
 'absent.inc' /
"""


def read(folder, text, axes="zyx", **options):
    (folder / "a.DATA").write_text(text, encoding="latin-1")
    return hl.read_array(folder / "a.DATA", axes, **{"key": "PERMX"} | options)


def test_a_whole_deck_gives_a_diagonal_tensor(tmp_path):
    (folder := tmp_path / "include" / "grid").mkdir(parents=True)
    (folder / "outer--1.inc").write_text(
        "NOECHO\nINCLUDE\n include/perm.inc /\nINCLUDE 'box.inc' /\n"
    )
    (folder.parent / "perm.inc").write_text("PERMX\n1 2 3 4 5 6\n6*10 /\n")
    (folder / "box.inc").write_text("BOX\n2 3 1 1 2 2 /\nPERMX\n20 30 /\nENDBOX\n")
    x = np.array([1, 2, 3, 4, 5, 6, 10, 20, 30, 10, 10, 10.0]).reshape(2, 2, 3).T
    tensor, keys = np.stack([x, x * [1, 2], x * 0.1], axis=-1), ["PERMX", "PERMY", "PERMZ"]
    assert np.array_equal(read(tmp_path, DECK, key=keys), tensor)
    assert np.array_equal(read(tmp_path, DECK, "x"), x.T.ravel())
    options = {"axes": "zyx", "key": keys, "spacing": 1, "quantity": "coefficient"}
    with pytest.warns(UserWarning, match=r"leaves out a local refinement \(CARFIN\)\."):
        medium = hl.read_medium(
            tmp_path / "a.DATA", crop=[(1, 3), None, None], resample=(1, 2, 2), **options
        )
    assert np.allclose(medium.coefficient[0], 2 / (1 / tensor[1] + 1 / tensor[2]))
    with pytest.raises(ValueError, match="needs quantity='coefficient'"):
        hl.read_medium(tmp_path / "a.DATA", **options | {"quantity": "velocity"})


@given(st.integers(0, 2**16))
def test_random_edits_equal_those_of_arrays(tmp_path_factory, seed):
    rng, counts = np.random.default_rng(seed), (4, 3, 2)
    arrays, text = {"PERMX": np.ones(counts), "PERMY": np.full(counts, 2.0)}, ""
    for keyword in rng.choice(["EQUALS", "ADD", "MULTIPLY", "COPY"], 4):
        text, part = text + keyword + "\n", np.s_[:]
        for _ in range(2):
            (name, other), value, box = rng.permutation(list(arrays)), rng.integers(2, 9), ""
            if rng.random() < 0.6:
                ends = [sorted(rng.integers(1, n + 1, 2)) for n in counts]
                box, part = (
                    " ".join(map(str, np.ravel(ends))),
                    tuple(slice(a - 1, b) for a, b in ends),
                )
            text += (
                f"{other} {name} {box} /\n" if keyword == "COPY" else f"{name} {value} {box} /\n"
            )
            own = arrays[name][part]
            results = {"EQUALS": value, "ADD": own + value, "MULTIPLY": own * value}
            own[:] = results.get(keyword, arrays[other][part])
        text += "/\n"
    start = "DIMENS\n4 3 2 /\nEQUALS\nPERMX 1 /\nPERMY 2 /\n/\n"
    assert np.array_equal(read(tmp_path_factory.mktemp("deck"), start + text), arrays["PERMX"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("INCLUDE\n'perm.inc' /", "line 3: INCLUDE names perm.inc"),
        ("INCLUDE\n'a.DATA' /", "cycle, a.DATA > a.DATA"),
        ("PERMX\n4*1 /\nOPERATE\nPERMX 6* MULTX PORO 2 /\n/", "line 6: OPERATE may change PERMX"),
        ("PERMY\n4*1 /\nADDREG\nPERMY 1 1 /\n/\nCOPY\nPERMY PERMX /\n/", "ADDREG may change PERMY"),
        ("PERMX\n4*1 /\nIMPORT\n'more.bin' /", "IMPORT may change any array"),
        ("PERMX\n4*1 /\nSKIP300\nADD\nPERMX 1 /\n/\nENDSKIP", "SKIP300 may change PERMX"),
        ("EQUALS\nPERMX 1 1 1 1 2 1 1 /\n/", "no value in 2 of its 4 cells"),
        ("MULTIPLY\nPERMX 2 /\n/", "no value in 4 of its 4 cells"),
        ("COPY\nPERMY PERMX /\n/", "COPY reads PERMY, which is not set"),
        ("EQUALS\nPERMX 1 1 3 1 2 1 1 /\n/", r"not within \(nx, ny, nz\) = \(2, 2, 1\)"),
        ("EQUALS\nPERMX 1 1 1 1 2 1 1 /\nPERMX 2 2* 1 1 /\n/", "line 5: .* give all six"),
        ("PERMX\n4*1 /\nADD\nPERMX 1", "line 6: this record of ADD has no closing /"),
        ("PERMX\n4*1 /\nADD\nPORO 1 /\nMULTIPLY\nPERMX 2 /\n/", "line 7: .* no record of ADD"),
        ("PERMX\n4*1 /\nSCALEBY\n'PERMX' 2 /\n/", "SCALEBY may change PERMX"),
        ("PERMX\n1 2 /\n3 4 /", "line 5: values follow the /"),
        ("BOX\n1 1 1 2 1 1 /\nPERMX\n4*1 /", "4 values, but its BOX of shape"),
    ],
)
def test_what_cannot_be_applied_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, "DIMENS\n2 2 1 /\n" + text)


def test_keywords_that_share_their_line(tmp_path):
    text = "DIMENS 2 1 1 /\nPERMX 1 2 /\nBOX 1 1 4* /\nADD PERMX 1 /\n/\nENDBOX /\n"
    assert read(tmp_path, text + "MULTIPLY 'PERMX' 10 /\n/\n", "x").tolist() == [20, 20]


def test_includes_have_a_limit(tmp_path):
    for depth in range(20):
        (tmp_path / f"{depth}.inc").write_text(f"INCLUDE\n'{depth + 1}.inc' /\n")
    with pytest.raises(ValueError, match="over the limit of 16 levels"):
        hl.read_array(tmp_path / "0.inc", "x")


ONES = "PERMX\n4*1 /\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (ONES + "MULTIPLY\n'PERMX   ' 2 /\n/", [2] * 4),
        ("PERMY\n4*3 /\nCOPY\n' PERMY ' 'PERMX   ' /\n/", [3] * 4),
        (
            ONES + "FAULTS\nEND 1 1 1 1 1 2 X /\nPERMX 1 1 1 1 1 2 X /\n/\nADD\nPERMX 1 /\n/",
            [2] * 4,
        ),
        (ONES + "MULTFLT\nSKIP1 0.5 /\nBOX 0.5 /\n/\nADD\nPERMX 1 /\n/", [2] * 4),
        (ONES + "MULTIPLY\nPERMR 2 /\n/", [2] * 4),
        ("PERMX   permeability in x\n4*3 /", [3] * 4),
        ("PERMX\n2*1,2*2 /", [1, 1, 2, 2]),
        ("BOX\n1 2 1 1 1 1 /\nPERMX\n1 2 /\nENDBOX", [1, 2, 1, 2]),
        (ONES + "BOX\n1 2 1 1 1 1 /\nPERMX\n5 6 /\nENDBOX", [5, 6, 1, 1]),
    ],
)
def test_rarer_spellings(tmp_path, text, expected):
    assert read(tmp_path, "DIMENS\n2 1 2 /\nGRID\n" + text, "x").tolist() == expected


def test_a_padded_name_is_guarded_and_a_decimal_comma_is_no_delimiter(tmp_path):
    for text, message in [
        (ONES + "MAXVALUE\n'PERMX  ' 0.5 /\n/", "MAXVALUE may change PERMX"),
        ("PERMX\n1,5 2,5 /", "'1,5' is not a finite number"),
        ("DIMENS\n2 1 1 /\nPERMX\n1,5 2,5 /", "write decimals with a point"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(tmp_path, text, "x")


def medium_of(folder, text, **options):
    (folder / "a.DATA").write_text("DIMENS\n2 2 2 /\nGRID\nPERMX\n8*5 /\n" + text)
    return hl.read_medium(folder / "a.DATA", key="PERMX", quantity="coefficient", **options)


@pytest.mark.parametrize(
    "text",
    [
        "MULTZ\n4*0 4*1 /",
        "MULTX-\n8*0.5 /",
        "ACTNUM\n7*1 0 /",
        "NTG\n8*0.8 /",
        "MULTFLT\n'F1' 0 /\n/",
        "DZ\n4*1 4*0.1 /",
        "DXV\n1 2 /",
        "TOPS\n1 2 3 4 /",
        "ZCORN\n32*0 32*1 /",
    ],
)
def test_a_medium_names_the_keywords_that_it_leaves_out(tmp_path, text):
    with pytest.warns(UserWarning, match=rf"leaves out [^;]*\({text.split()[0]}\)\."):
        medium_of(tmp_path, text, spacing=1)


@pytest.mark.filterwarnings("error")
def test_equal_cells_of_a_deck_are_the_default(tmp_path):
    sizes = "DX\n8*10 /\nDYV\n2*20 /\nEQUALS\nDZ 2 /\n/\nTOPS\n4*1000 /\nACTNUM\n8*1 /\n"
    assert medium_of(tmp_path, sizes).grid == hl.Grid((2, 2, 2), (20, 40, 4), (0, 0, 1000))
    with pytest.warns(UserWarning, match=r"barriers \(MULTZ\)"):
        medium_of(tmp_path, sizes + "EQUALS\nMULTZ 0 1 2 1 2 1 1 /\n/")
    with pytest.raises(ValueError, match=r"different sizes \(DZ\)\); give spacing"):
        medium_of(tmp_path, sizes + "MULTIPLY\nDZ 2 1 2 1 2 1 1 /\n/")
