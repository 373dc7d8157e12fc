"""Binary formats, written by their own libraries, and `holod info`."""

import argparse
import io
import itertools
import os
import subprocess
import sys
import zipfile

import h5py
import matplotlib.image
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import segyio
import tifffile
from PIL import Image, ImageOps

from holod_jl.cli import info
from holod_jl.files.read import guards
from holod_jl.files.read.arrays import read_array

CUBE = np.arange(1, 61, dtype=np.float32).reshape(2, 5, 6)
GREY = CUBE.astype(np.uint8)


def write_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file.create_dataset("model/vp", data=values, compression="gzip")
        file["model/name"] = "not numbers"


def write_mat73(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("vp", data=values.T).attrs["MATLAB_class"] = np.bytes_("single")
        file.create_dataset("s", data=[[97], [98]]).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_segy(path, values, numbers=None, endian="big", format=1):
    traces = values.reshape(-1, values.shape[-1])
    spec = segyio.spec()
    spec.format, spec.endian = format, endian
    spec.tracecount, spec.samples = len(traces), range(traces.shape[1])
    with segyio.create(path, spec) as file:
        for i, trace in enumerate(traces):
            file.trace[i] = trace.copy()
            if numbers:
                file.header[i] = dict(zip((189, 193), numbers[i], strict=True))


def write_pages(path, values):
    for page in values:
        tifffile.imwrite(path, page, append=True)


GRID = list(itertools.product(range(2), range(10, 20, 2)))
WRITERS = {
    "a.npy": lambda path, values: np.save(path, np.asfortranarray(values.astype(">f8"))),
    "a.npz": np.savez_compressed,
    "a.mat": lambda path, values: scipy.io.savemat(path, {"vp": values, "s": "text"}),
    "v73.mat": write_mat73,
    "a.h5": write_hdf5,
    "a.SGY": lambda path, values: write_segy(path, values, GRID),
    "crossline.sgy": lambda path, values: write_segy(
        path, values.swapaxes(0, 1), sorted(GRID, key=lambda pair: pair[::-1]), "little", 5
    ),
    "lzw.tif": lambda path, values: tifffile.imwrite(path, values, compression="lzw"),
    "pages.tif": write_pages,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_loads_and_refuses_oversized_or_cut_files(tmp_path, monkeypatch, name):
    path = tmp_path / name
    WRITERS[name](path, CUBE)
    np.testing.assert_array_equal(read_array(path, "zxy"), np.einsum("zxy->xyz", CUBE))
    with monkeypatch.context() as patch:
        patch.setattr(guards, "MAX_VALUES", CUBE.size - 1)
        with pytest.raises(ValueError, match="60 values, over the limit"):
            read_array(path, "zxy")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match=name):
        read_array(path, "zxy")


def test_a_tiff_that_lost_its_last_pages_is_refused(tmp_path):
    path = tmp_path / "a.tif"
    for page in [*GREY, *GREY]:
        tifffile.imwrite(path, page, append=True, metadata=None)
    with tifffile.TiffFile(path) as file:
        end = file.pages[3].offset
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(ValueError, match="cut short"):
        read_array(path, "zyx")


def test_segy_without_geometry(tmp_path):
    write_segy(path := tmp_path / "a.segy", CUBE)
    np.testing.assert_array_equal(read_array(path, "xz"), CUBE.reshape(10, 6))
    np.testing.assert_array_equal(read_array(path, "xyz", shape=(2, 5, 6)), CUBE)
    with pytest.raises(ValueError, match="10 traces of 6 samples"):
        read_array(path, "zx", shape=(6, 10))


def test_raw(tmp_path):
    (path := tmp_path / "a.bin").write_bytes(b"head" + CUBE.astype(">f4").tobytes())
    options = {"shape": CUBE.shape, "offset": 4}
    np.testing.assert_array_equal(read_array(path, "zyx", dtype=">f4", **options), CUBE.T)
    with pytest.raises(ValueError, match=r"has 244 bytes.* needs 484.* 4 bytes would fit"):
        read_array(path, "zyx", dtype=">f8", **options)
    with pytest.raises(ValueError, match="does not state the byte order"):
        read_array(path, "zyx", dtype="float32", **options)
    with pytest.warns(UserWarning, match="not as >f4"):
        read_array(path, "zyx", dtype="<f4", **options)


def test_headers_that_announce_too_much_and_pickles(tmp_path):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("a.npy", header.getvalue())
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", fields["shape"], "f8", chunks=(8, 8))
    Image.fromarray(GREY[0]).save(png := tmp_path / "a.png")
    png.write_bytes(png.read_bytes()[:16] + 2 * (10**6).to_bytes(4) + png.read_bytes()[24:])
    for name in ("a.npz", "a.h5", "a.png"):
        with pytest.raises(ValueError, match="1,000,000,000,000 values, over the limit"):
            read_array(tmp_path / name, "xy")
    np.save(tmp_path / "a.npy", np.array([{}]))
    with pytest.raises(ValueError, match="pickled"):
        read_array(tmp_path / "a.npy", "x")


def test_keys_axes_and_options_are_not_guessed(tmp_path):
    np.savez(path := tmp_path / "a.npz", velocity=CUBE, column=np.ones((4, 1)), wave=[1j])
    assert read_array(path, "x", key="column").shape == (4,)
    for axes, options, message in [
        ("xyz", {}, r"3 arrays: velocity \(2, 5, 6\)"),
        ("xyz", {"key": "velocty"}, "did you mean 'velocity'"),
        ("xy", {"key": "velocity"}, "names 2"),
        ("xx", {}, "different letters"),
        ("x", {"key": "wave"}, "complex"),
        ("xyz", {"dtype": "<f4"}, "dtype does not apply"),
        ("xyz", {"dtype": np.dtype("<f8")}, "dtype does not apply"),
        ("xyz", {"key": "velocity", "shape": (6, 5, 2)}, "leave shape out"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_array(path, axes, **options)


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    write_hdf5(tmp_path / "a.h5", CUBE)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"holod_jl\[files\]"):
        read_array(tmp_path / "a.h5", "xyz")


def test_png_modes(tmp_path):
    path, grey = tmp_path / "a.png", Image.fromarray(GREY[0])
    labels = grey.copy()
    labels.putpalette([value for i in range(256) for value in (i, 255 - i, 0)])
    deep = GREY[0].astype(np.uint16) * 1000
    for image, expected in [
        *((grey.convert(mode), GREY[0]) for mode in ("L", "LA", "RGB", "RGBA", "P")),
        (labels, GREY[0]),
        (Image.fromarray(deep), deep),
        (Image.fromarray(GREY[0] > 9), GREY[0] > 9),
    ]:
        image.save(path)
        np.testing.assert_array_equal(read_array(path, "yx"), expected.T)
    labels.convert("RGB").save(path)
    with pytest.raises(ValueError, match="in colour"):
        read_array(path, "yx")


def test_stacks_are_in_numeric_order_and_complete(tmp_path):
    for number, page in enumerate(GREY.T, 7):
        Image.fromarray(page).save(tmp_path / f"slice{number}.png")
    np.testing.assert_array_equal(read_array(tmp_path, "zyx"), GREY)
    Image.fromarray(GREY.T[0]).save(tmp_path / "preview.png")
    np.testing.assert_array_equal(read_array(tmp_path / "slice*.png", "zyx"), GREY)
    with pytest.raises(ValueError, match="not of one numbered series"):
        read_array(tmp_path, "zyx")
    (tmp_path / "slice10.png").unlink()
    with pytest.raises(ValueError, match=r"slice9\.png and slice11\.png"):
        read_array(tmp_path / "slice*.png", "zyx")


@pytest.fixture
def holod_info(capsys):
    def run(*arguments):
        parser = argparse.ArgumentParser()
        info.register(parser.add_subparsers())
        options = parser.parse_args(["info", *map(str, arguments)])
        options.run(options)
        return capsys.readouterr().out

    return run


def test_info_leads_from_an_unknown_file_to_a_picture(tmp_path, holod_info):
    CUBE.astype("<f4").tofile(raw := tmp_path / "a.bin")
    assert "'<f4': 60 values from 1 to 60" in holod_info(raw)
    assert "'>f4'" not in holod_info(raw)
    assert "6,10 5,12" in holod_info(raw, "--dtype", "<f4")
    picture = tmp_path / "a.png"
    arguments = raw, "--dtype", "<f4", "--shape", "2,5,6", "--axes", "zyx", "--preview", picture
    assert "x = 6, y = 5, z = 2\nrange: 1 to 60, mean 30.5" in holod_info(*arguments)
    assert matplotlib.image.imread(picture).std() > 0.1
    with pytest.raises(FileExistsError, match="--overwrite"):
        holod_info(*arguments)
    assert "Wrote" in holod_info(*arguments, "--overwrite")
    with pytest.raises(ValueError, match="itself"):
        holod_info(picture, "--preview", picture, "--force")


def test_info_lists_arrays_and_counts_unusable_values(tmp_path, holod_info):
    np.savez(path := tmp_path / "a.npz", vp=CUBE, rho=[0, np.nan, 2, 2])
    assert "vp (2, 5, 6)\n  rho (4,)" in holod_info(path)
    report = holod_info(path, "--key", "rho")
    for part in ("range: 0 to 2", "not finite: 1 of 4", "negative: 1 of 4", "2 (50.0%)"):
        assert part in report


def patched(path, changes, inserted=b""):
    """Bytes count from 1, as in the SEG-Y standard."""
    data = bytearray(path.read_bytes())
    for byte, value in changes.items():
        data[byte - 1 : byte - 1 + len(value)] = value
    path.write_bytes(data[:3600] + inserted + data[3600:])


def test_segy_that_segyio_misreads(tmp_path):
    path, own_counts = tmp_path / "a.sgy", {3715 + 264 * i: b"\0\6" for i in range(10)}
    write_segy(path, CUBE)
    patched(path, {3841: bytes.fromhex("435DC000 4405DC00 460005DC 46000000 C276A000")})
    assert read_array(path, "xz")[0, :5].tolist() == [1500, 1500, 1500, 0, -118.625]
    stanzas = b"@" * 3200 + "((SEG: EndText))".ljust(3200).encode("cp037")
    for changes, inserted in ({3221: b"\0\0"}, b""), ({3501: b"\1\0\0\1\xff\xff"}, stanzas):
        write_segy(path, CUBE)
        patched(path, own_counts | changes, inserted)
        assert np.array_equal(read_array(path, "xz"), CUBE.reshape(10, 6))
    for changes, cause in ({3225: b"\0\7"}, "3-byte"), ({3715: b"\0\x48"}, "differ in length"):
        write_segy(path, CUBE)
        patched(path, own_counts | changes)
        with pytest.raises(ValueError, match=f"may be valid SEG-Y, but .*{cause}"):
            read_array(path, "xz")


@pytest.mark.parametrize("endian", ["big", "little"])
def test_seismic_unix(tmp_path, endian):
    write_segy(path := tmp_path / "a.su", CUBE, endian=endian, format=5)
    patched(path, {3715 + 264 * i: (6).to_bytes(2, endian) for i in range(10)})
    path.write_bytes(path.read_bytes()[3600:])
    assert np.array_equal(read_array(path, "xz"), CUBE.reshape(10, 6))
    with pytest.raises(ValueError, match="is Seismic Unix"):
        read_array(path, "xz", format="segy")


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_colour_has_one_value_in_a_whole_stack(tmp_path, suffix):
    black, white, red = [0, 0, 0], [255] * 3, [255, 0, 0]

    def stack(*slices):
        for number, (indices, palette) in enumerate(slices):
            image = Image.fromarray(np.uint8([indices]))
            image.putpalette(np.ravel(palette).tolist())
            image.save(tmp_path / f"s{number}.{suffix}")
        return read_array(tmp_path, "xyz")[:, 0].tolist()

    palette = [black, white, red]
    assert stack(([1, 1], palette), ([1, 2], palette)) == [[1, 1], [1, 2]]
    with pytest.warns(UserWarning, match="0 is #000000, 1 is #ff0000, 2 is #ffffff"):
        assert stack(([0, 1], [black, red]), ([0, 1], [red, white])) == [[0, 1], [1, 2]]


def test_three_slices_are_no_colours_and_a_thumbnail_is_no_slice(tmp_path):
    tifffile.imwrite(
        path := tmp_path / "a.tif", CUBE.T[:3], photometric="rgb", planarconfig="separate"
    )
    assert np.array_equal(read_array(path, "zyx"), CUBE[..., :3])
    with tifffile.TiffWriter(path) as file:
        file.write(GREY[0], metadata=None)
        file.write(np.zeros((2, 2, 3), "u1"), subfiletype=1, metadata=None)
    assert np.array_equal(read_array(path, "xy"), GREY[0])


@pytest.mark.parametrize(
    ("options", "attributes", "cause"),
    [
        ({"fillvalue": 9.96921e36}, {}, "still hold the fill value"),
        ({"fillvalue": -1, "dtype": "i2"}, {}, "still hold the fill value -1"),
        ({"chunks": (1, 2)}, {}, "were never written"),
        ({"fillvalue": 0.1}, {"missing_value": [7, 0.1]}, "equal its missing_value"),
        ({"fillvalue": np.nan}, {"_FillValue": np.nan}, "equal its _FillValue"),
        ({"fillvalue": 9}, {"valid_range": [1, 5]}, "are above its valid range"),
    ],
)
def test_missing_values_never_become_data(tmp_path, options, attributes, cause):
    with h5py.File(path := tmp_path / "a.nc", "w") as file:
        file.create_dataset("x", data=[0.0, 1.0]).make_scale()
        file.create_dataset("vp", (2, 2), **{"dtype": "f4"} | options).attrs.update(attributes)
        file["vp"][0] = 2
    with pytest.raises(ValueError, match=rf"vp is missing in 2 cell.*{cause}.* index \(1, 0\)"):
        read_array(path, "xy")
    with h5py.File(path, "r+") as file:
        file["vp"][1] = 3
    assert read_array(path, "xy").tolist() == [[2, 2], [3, 3]]


def test_links_are_followed_only_within_the_file(tmp_path):
    write_hdf5(path := tmp_path / "a.h5", CUBE)
    with h5py.File(path, "r+") as file:
        file["soft"], file["twin"] = h5py.SoftLink("/model"), file["model/vp"]
        file["away"], file["loop"] = h5py.ExternalLink("b.h5", "/model"), h5py.SoftLink("/loop")
    for key in "soft/vp", "/twin", None:
        assert np.array_equal(read_array(path, "xyz", key=key), CUBE)
    for key, message in ("away/vp", r"in b\.h5; read that file"), ("loop", "key must be"):
        with pytest.raises(ValueError, match=message):
            read_array(path, "xyz", key=key)


def test_matlab_hides_its_workspace_and_sparse_matrices_are_refused(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"vp": CUBE, "xxworkspace": GREY})
    path.write_bytes(path.read_bytes().replace(b"xxworkspace", b"__workspace"))
    assert np.array_equal(read_array(path, "xyz"), CUBE)
    for kind in bool, float:
        scipy.io.savemat(path, {"mask": scipy.sparse.eye_array(3, dtype=kind).tocsc()})
        with pytest.raises(ValueError, match=r"save full\(mask\)"):
            read_array(path, "xy")


def test_a_console_without_the_letters_of_a_name(tmp_path):
    np.save(path := tmp_path / "pr\u0119dko\u015b\u0107.npy", CUBE)
    code = "import sys; from holod_jl.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "info", str(path)]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert rb"pr\u0119dko\u015b\u0107.npy: npy" in printed


def test_a_segy_cube_is_sorted_with_and_without_shape(tmp_path):
    WRITERS["crossline.sgy"](path := tmp_path / "a.sgy", CUBE)
    assert np.array_equal(read_array(path, "xyz", shape=CUBE.shape), CUBE)
    with pytest.warns(UserWarning, match="2 inlines of 5 crosslines, but shape"):
        assert np.array_equal(read_array(path, "yxz", shape=(5, 2, 6)), CUBE)


def test_the_survey_type_of_segy_2_1_is_no_count_of_headers(tmp_path):
    write_segy(path := tmp_path / "a.sgy", CUBE)
    patched(path, {3501: b"\2\1", 3509: b"\0\1"})
    assert np.array_equal(read_array(path, "xz"), CUBE.reshape(10, 6))
    patched(path, {3507: b"\0\1"})
    with pytest.raises(ValueError, match="further trace headers"):
        read_array(path, "xz")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiff_is_read_as_a_viewer_shows_it(tmp_path, orientation):
    tags = [(274, "H", 1, orientation, True)]
    tifffile.imwrite(path := tmp_path / "a.tif", GREY[0], extratags=tags, metadata=None)
    stored = Image.fromarray(GREY[0])
    stored.getexif()[274] = orientation
    assert np.array_equal(read_array(path, "xy"), ImageOps.exif_transpose(stored))


def test_nodata_of_a_geotiff(tmp_path):
    def read(mark):
        tifffile.imwrite(tmp_path / "a.tif", CUBE[0], extratags=[(42113, "s", 0, mark, True)])
        return read_array(tmp_path / "a.tif", "xy")

    with pytest.raises(ValueError, match=r"1 cell.*GDAL_NODATA, 8; .* index \(1, 1\)"):
        read("8")
    for unused in "-9999", "nan", "None":
        assert np.array_equal(read(unused), CUBE[0])


def test_unsigned_bytes_and_words_as_marks(tmp_path):
    with h5py.File(path := tmp_path / "a.nc", "w") as file:
        file["grey"] = np.uint8([200, 50]).view("i1")
        file["grey"].attrs.update({"_Unsigned": np.bytes_("true"), "nodata": "None"})
        file["grey"].attrs["valid_range"] = np.int8([0, -2])
    assert read_array(path, "x").tolist() == [200, 50]
    with h5py.File(path, "r+") as file:
        file["grey"].attrs["_FillValue"] = np.int8(-56)
    with pytest.raises(ValueError, match="equal its _FillValue, 200"):
        read_array(path, "x")


def test_matlab_gives_the_class_and_not_the_stored_type(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"vp": GREY})
    data = bytearray(path.read_bytes())
    assert data[144] == 9  # the class uint8, which becomes double
    data[144] = 6
    path.write_bytes(data)
    assert (read_array(path, "xyz") ** 2).max() == 3600
    scipy.io.savemat(path, {"vp": CUBE * 1j})
    with pytest.raises(ValueError, match="complex"):
        read_array(path, "xyz")


def test_refusals_name_the_way_out(tmp_path):
    (path := tmp_path / "a.mat").write_text("# Created by Octave 8.4.0\n# name: k\n 1 2\n")
    with pytest.raises(ValueError, match=r"Octave's own format; .* save -v7"):
        read_array(path, "yx")
    np.save(path := tmp_path / "a.npy", np.ones((1, 4, 6, 1)))
    with pytest.raises(ValueError, match="none for those of length one, as in 'yx'"):
        read_array(path, "zyx")
    with pytest.raises(ValueError, match="does not name its axes; give axes"):
        read_array(path)
