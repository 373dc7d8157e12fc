"""A file's own spacing, origin and axes are used or announced. Libraries write the files."""

import h5py
import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK
import tifffile
from scipy.spatial.transform import Rotation
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

import holod_jl as hl
from case_support import WAVE, assert_same, csv_columns, edited
from holod_jl.cases.case import read_case
from holod_jl.cli import main
from holod_jl.files.read import guards

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VALUES = np.random.default_rng(0).uniform(1, 2, (8, 6, 4)).astype("f4")  # [x, y, z]
STEPS = np.array([0.5, 2, 3])
CORNER = np.array([10.0, -20, 30])
CENTRE = CORNER + STEPS / 2
GRID = hl.Grid(VALUES.shape, (4, 12, 12), (10, -20, 30))


def read(path, **options):
    return hl.read_medium(path, quantity="coefficient", **options)


def write_itk(path, values=VALUES, direction=None, centre=CENTRE, compressed=False):
    image = SimpleITK.GetImageFromArray(values.T, isVector=False)
    image.SetSpacing(STEPS[: values.ndim].tolist())
    image.SetOrigin(centre[: values.ndim].tolist())
    if direction is not None:
        image.SetDirection(np.ravel(direction).tolist())
    SimpleITK.WriteImage(image, str(path), compressed)


def write_nifti(path):
    """With x falling, as is usual, and with z before y."""
    affine = np.eye(4)
    affine[:3, :3] = np.diag(STEPS * [-1, 1, 1])[:, [0, 2, 1]]
    affine[:3, 3] = CENTRE + STEPS * [len(VALUES) - 1, 0, 0]
    nibabel.save(nibabel.Nifti1Image(VALUES[::-1].swapaxes(1, 2), affine), path)


def write_vtk(path, on_cells=True, values=VALUES, names=("material",)):
    image = vtkImageData()
    image.SetExtent([end for n in values.shape for end in (1, n + on_cells)])
    image.SetSpacing(STEPS)
    image.SetOrigin((CORNER if on_cells else CENTRE) - STEPS)
    for name in names:
        array = numpy_to_vtk(values.ravel("F"), deep=True)
        array.SetName(name)
        (image.GetCellData() if on_cells else image.GetPointData()).AddArray(array)
    writer = vtkXMLImageDataWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(image)
    writer.Write()


def write_dream3d(path, version=7, **arrays):
    arrays = arrays or {"FeatureIds": VALUES[..., None]}
    geometry = {
        "DIMENSIONS": next(iter(arrays.values())).shape[:3],
        "SPACING": STEPS,
        "ORIGIN": CORNER,
    }
    with h5py.File(path, "w") as file:
        image = file.create_group("DataContainers/Image" if version == 7 else "DataStructure/Image")
        for name, numbers in geometry.items():
            if version == 7:
                image[f"_SIMPL_GEOMETRY/{name}"] = numbers
            else:
                image.attrs[f"_{name}"] = numbers
        for name, own in arrays.items():
            if own.ndim == 4:
                image[f"CellData/{name}"] = own.swapaxes(0, 2)
            else:
                image[f"Grain Data/{name}"] = own


def write_rsf(path, packed=False, more=""):
    axes = enumerate([2, 0, 1], 1)
    pairs = (f"n{i}={VALUES.shape[j]} d{i}={STEPS[j]} o{i}={CENTRE[j]}" for i, j in axes)
    header = 'sfspike\trsf:\tme@home\n\tn1=1 in="old.rsf@"\n\n' + "\n\t".join(pairs) + more
    values = VALUES.swapaxes(0, 1)
    if packed:
        header += '\n\tdata_format="xdr_float" in="stdin"\n\n\x0c\x0c\x04'
        path.write_bytes(header.encode() + values.astype(">f4").tobytes())
    else:
        path.write_text(header + f'\n\tdata_format="native_float" in="/elsewhere/{path.name}@"\n')
        values.astype("<f4").tofile(f"{path}@")


def write_netcdf(path, depths=None, units=("m", "metres", "m")):
    centres = list(GRID.cell_axes())
    centres[2] = centres[2] if depths is None else depths
    with h5py.File(path, "w") as file:
        file["vp"] = VALUES.T
        for j, name in enumerate(["easting", "y", "depth"]):
            file[name] = centres[j]
            file[name].attrs["units"] = units[j]
            file[name].make_scale(name)
            file["vp"].dims[2 - j].attach_scale(file[name])


WRITERS = {
    "a.mhd": write_itk,
    "a.mha": lambda path: write_itk(path, compressed=True),
    "itk.nhdr": write_itk,
    "a.nrrd": lambda path: nrrd.write(
        str(path), VALUES, {"space directions": np.diag(STEPS), "space origin": CENTRE}
    ),
    "plain.nrrd": lambda path: nrrd.write(
        str(path), VALUES, {"spacings": STEPS, "axis mins": CORNER, "encoding": "raw"}
    ),
    "a.nii": write_nifti,
    "a.nii.gz": write_nifti,
    "a.vti": write_vtk,
    "points.vti": lambda path: write_vtk(path, on_cells=False),
    "7.dream3d": write_dream3d,
    "8.dream3d": lambda path: write_dream3d(path, 8),
    "a.rsf": write_rsf,
    "packed.rsf": lambda path: write_rsf(path, packed=True),
    "a.nc": write_netcdf,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_places_its_cells_and_refuses_oversized_or_cut_files(
    tmp_path, monkeypatch, name
):
    WRITERS[name](path := tmp_path / name)
    medium = read(path)
    assert medium.grid == GRID
    assert np.array_equal(medium.coefficient, VALUES)
    with monkeypatch.context() as patch:
        patch.setattr(guards, "MAX_VALUES", VALUES.size - 1)
        with pytest.raises(ValueError, match="over the limit"):
            read(path)
    data = max(tmp_path.iterdir(), key=lambda own: own.stat().st_size)
    data.write_bytes(data.read_bytes()[: data.stat().st_size * 3 // 4])
    with pytest.raises(ValueError, match=name):
        read(path)


@pytest.mark.parametrize("name", ["a.mha", "a.nrrd", "a.nii.gz"])
def test_damage_within_compressed_values_is_noticed(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    data = path.read_bytes()
    path.write_bytes(data[:-200] + bytes(20) + data[-180:])
    with pytest.raises(ValueError, match="may be damaged"):
        hl.read_array(path)


def test_an_argument_that_contradicts_the_file_is_announced_and_used(tmp_path):
    write_itk(path := tmp_path / "a.mha")
    assert read(path, axes="zyx", spacing=STEPS, origin=CORNER).grid == GRID
    with pytest.warns(UserWarning, match=r"first corner at \(10, -20, 30\), but origin is \(0, 0"):
        assert read(path, origin=0).grid == hl.Grid(GRID.cells, GRID.size)
    with pytest.warns(UserWarning, match=r"spacing \(0.5, 2, 3\), but spacing is \(1, 1, 1\)"):
        assert read(path, spacing=1, origin=0).grid == hl.Grid(GRID.cells, GRID.cells)
    with pytest.warns(UserWarning, match="has the axes 'zyx', slowest first, but axes is 'xyz'"):
        assert np.array_equal(read(path, axes="xyz").coefficient, VALUES.T)
    cropped = read(path, crop=[(2, 4), None, None]).grid
    assert cropped == hl.Grid((2, 6, 4), (1, 12, 12), (11, -20, 30))


@pytest.mark.parametrize("suffix", ["mha", "nrrd"])
def test_mirrored_tilted_and_flat_scans(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    write_itk(path, VALUES[:, ::-1], np.diag([1, -1, 1]), CENTRE + STEPS * [0, 5, 0])
    assert read(path).grid == GRID
    assert np.array_equal(hl.read_array(path), VALUES)
    write_itk(path, direction=Rotation.from_euler("z", 20, degrees=True).as_matrix())
    with pytest.warns(UserWarning, match="leaves out the tilt of its voxels by 20°"):
        assert read(path).grid.size == pytest.approx(GRID.size)
    for flat in VALUES[..., 0], VALUES[..., :1]:
        write_itk(path, flat)
        assert read(path).grid == read(path, axes="zx").grid == hl.Grid((8, 6), (4, 12), (10, -20))
    assert read(path, axes="zyx").grid.size == (4, 12, 3)
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(VALUES, isVector=True), str(path))
    with pytest.raises(ValueError, match="4 values in each voxel"):
        read(path)


def test_nifti_is_scaled_and_not_mirrored_without_a_transform(tmp_path):
    image = nibabel.Nifti1Image(VALUES[..., None], None, dtype="i2")
    image.header.set_zooms([*STEPS, 1])
    nibabel.save(image, path := tmp_path / "a.nii")
    assert read(path).grid == hl.Grid(GRID.cells, GRID.size)
    np.testing.assert_allclose(hl.read_array(path), VALUES, atol=2**-15)


def test_single_precision_in_a_header_is_the_decimal_that_was_typed(tmp_path):
    nibabel.save(nibabel.Nifti1Image(VALUES, np.diag([0.35, 0.35, 0.35, 1])), tmp_path / "a.nii")
    assert read(tmp_path / "a.nii").grid.size[0] == 8 * 0.35


def test_vtk_with_several_arrays_or_without_an_image(tmp_path):
    write_vtk(path := tmp_path / "a.vti", names=("material", "T"))
    with pytest.raises(ValueError, match="2 arrays: material on cells, T on cells"):
        read(path)
    assert read(path, key="T").grid == GRID
    path.write_bytes(path.read_bytes().replace(b"</VTKFile>", b""))
    with pytest.raises(ValueError, match="does not end with"):
        read(path, key="T")
    path.write_bytes(path.read_bytes().replace(b"ImageData", b"RectilinearGrid"))
    with pytest.raises(ValueError, match="holds VTK's RectilinearGrid"):
        read(path)
    (path := tmp_path / "a.vtk").write_text("# vtk DataFile Version 3.0\nscan\nASCII\n")
    with pytest.raises(ValueError, match=r"legacy format; save it as \.vti"):
        read(path)


@pytest.mark.parametrize("per_grain", [True, False])
def test_dream3d_turns_its_crystals(tmp_path, per_grain):
    grains = np.array([[1, 2, 2], [3, 3, 1]])[..., None, None]
    angles = np.array([[0, 0, 0], [0.3, 0.7, 1.1], [2, 1, 4], [0.3, 0.7, 1.1]])
    own = {"AvgEulerAngles": angles} if per_grain else {"EulerAngles": angles[grains[..., 0]]}
    write_dream3d(path := tmp_path / "a.dream3d", FeatureIds=grains, Phases=1 + grains // 3, **own)
    crystal = np.diag([3.0, 2, 2, 1, 1, 1])
    materials = [{"label": n, "stiffness": n * crystal, "density": 1} for n in (1, 2)]
    medium = hl.read_medium(path, key="Phases", materials=materials)
    turns = Rotation.from_euler("ZXZ", angles)
    crystals = [crystal, crystal, crystal, 2 * crystal]
    expected = hl.ElasticMedium.from_grains(medium.grid, grains[..., 0, 0], crystals, turns, 1)
    np.testing.assert_allclose(medium.stiffness, expected.stiffness, atol=1e-14)
    assert np.array_equal(hl.read_array(path, "zyx"), grains[..., 0])
    options = {"key": "Phases", "materials": materials, "rotations": Rotation.identity(3)}
    with pytest.warns(UserWarning, match="its own orientations, but those given are used"):
        assert hl.read_medium(path, **options).stiffness[0, 0, 0, 0] == 3
    write_dream3d(path, Phases=1 + 0 * grains, EulerAngles=np.degrees(angles)[grains[..., 0]])
    with pytest.raises(ValueError, match="convert degrees to radians"):
        hl.read_medium(path, materials=materials)


def test_madagascar_labels_and_units(tmp_path):
    write_rsf(path := tmp_path / "a.rsf", more=' label1="Distance" label2="Y" label3="Depth (m)"')
    assert np.array_equal(hl.read_array(path), VALUES.transpose(2, 0, 1))
    for more, message in [
        (" unit1=m unit2=km", r"different units on its axes, km, m\); give spacing"),
        (" n2=eight", "n2=eight is not a number"),
    ]:
        write_rsf(path, more=more)
        with pytest.raises(ValueError, match=message):
            read(path)
    write_rsf(path)
    (tmp_path / "a.rsf@").unlink()
    with pytest.raises(ValueError, match="which is missing; put it beside the header"):
        read(path)


def test_coordinates_of_netcdf(tmp_path):
    write_netcdf(path := tmp_path / "a.nc")
    with pytest.warns(UserWarning, match="with a spacing of your own it is put at zero"):
        assert read(path, axes="zyx", spacing=STEPS).grid == hl.Grid(GRID.cells, GRID.size)
    with pytest.warns(UserWarning, match="has the axes 'zyx'"):
        hl.read_array(path, "xyz")
    write_netcdf(path, GRID.cell_axes()[2][::-1])
    with pytest.warns(UserWarning, match="z falls, so the array is reversed"):
        medium = read(path)
    assert medium.grid == GRID
    assert np.array_equal(medium.coefficient, VALUES[..., ::-1])
    write_netcdf(path, [0, 10, 50, 200])
    with pytest.warns(UserWarning, match="leaves out uneven steps of depth, from 10 to 150"):
        read(path, spacing=STEPS, origin=CORNER)
    write_netcdf(path, units=("km", "km", "m"))
    with pytest.raises(ValueError, match=r"coordinates in km and m\); give spacing"):
        read(path)


def test_the_calibration_of_imagej(tmp_path):
    metadata = {"spacing": 3.0, "unit": "um", "axes": "ZYX"}
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, VALUES.T, imagej=True, resolution=(2, 0.5), metadata=metadata)
    assert read(path, axes="zyx").grid == hl.Grid(GRID.cells, GRID.size)
    tifffile.imwrite(path, VALUES[0], resolution=(72, 72))
    with pytest.raises(ValueError, match="give spacing"):
        read(path, axes="yx")


def test_the_map_of_a_geotiff_is_announced(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", VALUES[0], extratags=[(33550, "d", 3, (5, 5, 0))])
    with pytest.warns(UserWarning, match="leaves out its place on the map"):
        read(path, axes="yx", spacing=5)


def test_a_table_of_points_is_no_image(tmp_path):
    rows = [f"{x} {z} {1500 + z}" for z in (5, 15, 25) for x in (5, 15, 25, 35)]
    (path := tmp_path / "a.txt").write_text("\n".join(["x z vp", *rows]))
    assert hl.read_array(path, "xy").shape == (12, 3)
    with pytest.raises(ValueError, match=r"a table of points \(x, z, vp\), not an image"):
        read(path, axes="zx", spacing=10)
    path.write_text("\n".join(f",{row.replace(' ', ',')}" for row in ["x z vp", *rows]))
    with pytest.raises(ValueError, match="a table of points"):
        read(path, axes="zx", spacing=10)
    for text, message in [
        ("\n".join(rows), "look like a grid's coordinates"),
        ("depth vp\n1 1500\n2 1600", "names a coordinate"),
    ]:
        path.write_text(text)
        with pytest.warns(UserWarning, match=message):
            read(path, axes="zx", spacing=10)


def test_stations_of_specfem(tmp_path):
    (path := tmp_path / "STATIONS").write_text("S1 AA 300.0 20.d0 0 0\n002 AA 340.0 25.0 0 0\n")
    for options in {"format": "specfem2d"}, {"columns": [3, 4]}:
        assert hl.read_points(path, **options).tolist() == [[300, 20], [340, 25]]
    with pytest.raises(ValueError, match=r"with columns=, or .* format='specfem2d'"):
        hl.read_points(path)
    path.write_text("S1 AA 300.0 20.0 0.0 5.0\n")
    assert hl.read_points(path, format="specfem3d").tolist() == [[20, 300, 5]]
    with pytest.warns(UserWarning, match="the burial is not zero"):
        hl.read_points(path, format="specfem2d")
    path.write_text("S1 AA 300.0 20.0 0.0\n")
    with pytest.raises(ValueError, match="line 1 has 5 words"):
        hl.read_points(path, format="specfem2d")


def test_a_case_takes_its_grid_and_receivers_from_files(tmp_path):
    write_itk(tmp_path / "a.mhd", VALUES[..., :1])
    (tmp_path / "STATIONS").write_text("S1 AA 11.0 -15.0 0.0 0.0\n")
    (path := tmp_path / "case.toml").write_text(
        'problem = "elliptic"\n[medium]\nfile = "a.mhd"\nquantity = "coefficient"\n'
        '[space]\nkind = "fine"\n[[source]]\nshape = 1\n[receivers]\nfile = "STATIONS"\n'
    )
    assert [own.name for own in read_case(path).inputs] == ["a.mhd", "a.raw", "STATIONS"]
    assert main(["run", str(path)]) == 0
    medium = hl.Medium(hl.Grid((8, 6), (4, 12), (10, -20)), VALUES[..., 0])
    expected = hl.solve_elliptic(hl.FineSpace(medium), 1.0).sample([[11, -15]])
    assert_same(csv_columns(tmp_path / "case-results" / "values.csv"), [[11, -15, expected.item()]])


def test_a_field_that_does_not_fill_the_grid_of_a_case_is_announced(tmp_path):
    write_itk(tmp_path / "a.mha", VALUES[..., 0])
    text = edited(WAVE, '"2 + sin(9 * x) * y"', '{ file = "a.mha" }')
    (path := tmp_path / "case.toml").write_text(text)
    with pytest.warns(
        UserWarning, match=r"\(4, 12\) from \(10, -20\), but is laid on .* \(2, 1.5\)"
    ):
        read_case(path)


def test_commands_know_the_geometry(tmp_path, capsys):
    labels = np.indices(VALUES.shape, "u1")[0] // 4
    write_itk(path := tmp_path / "a.mha", labels)
    np.save(tmp_path / "a.npy", labels)
    assert main(["info", str(path)]) == 0
    report = capsys.readouterr().out
    for part in "axes: zyx", "x = 8, y = 6, z = 4", "spacing: (0.5, 2, 3)", "origin: (10, -20, 30)":
        assert part in report
    reports = []
    plain = [str(tmp_path / "a.npy"), "--axes", "xyz", "--spacing", *map(str, STEPS)]
    for arguments in [str(path)], plain:
        assert main(["tensor", *arguments, "--material", "0=1", "--material", "1=5"]) == 0
        reports.append(capsys.readouterr().out.partition("\n")[2])
    assert reports[0] == reports[1]
