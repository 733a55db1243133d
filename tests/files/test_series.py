"""Fields with a file for each snapshot, and the way back to ParaView."""

import json
import shutil
import struct
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyvista as pv
from PIL import Image

import enkf_dmd
from enkf_dmd import DataError, KalmanDMD
from enkf_dmd.cli import main
from enkf_dmd.data import slabs
from enkf_dmd.files.readers.series.order import numbers_in
from enkf_dmd.views.mesh import plane_of

COUNT, ANGULAR = 14, 0.7
SHEET = pv.RectilinearGrid(np.linspace(0, 2, 9), np.linspace(0, 1, 5) ** 2)
BLOCK = pv.ImageData(dimensions=(6, 5, 4), spacing=(0.4, 0.25, 0.1))
X, Y, _ = SHEET.points.T


def wave(points, step):
    x, y, z = np.asarray(points).T
    noise = np.random.default_rng(step).normal(0, 1e-3, len(x))
    return (1 + y + z) * np.cos(2 * x - ANGULAR * step) + noise


def waves(points=SHEET.points):
    return np.array([wave(points, step) for step in range(COUNT)])


def at(step, grid=SHEET):
    grid = grid.copy()
    own = wave(grid.cell_centers().points, step)
    grid["u"], grid.cell_data["V"] = wave(grid.points, step), np.outer(own, [1, 2, 0])
    return grid


def write(name, grid=SHEET, steps=range(COUNT)):
    for step in steps:
        at(step, grid).save(name.format(step))


def run(command):
    return main(command.split())


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "grid"),
    [
        ("vtk", SHEET),
        ("vtr", SHEET),
        ("vti", BLOCK),
        ("vts", SHEET.cast_to_structured_grid()),
        ("vtu", BLOCK.cast_to_unstructured_grid()),
        ("vtp", pv.Plane(i_resolution=3, j_resolution=4).triangulate()),
    ],
)
def test_vtk_files_give_points_cells_vectors_and_volumes(suffix, grid):
    write("f_{}." + suffix, grid)
    shuffled = sorted(Path().iterdir())  # as a shell has them: 0, 1, 10, 11
    points, cells = (enkf_dmd.read(shuffled, variable=name) for name in ("u", "V"))
    np.testing.assert_allclose(points, waves(grid.points), atol=1e-5)
    np.testing.assert_allclose(cells[..., 1], 2 * waves(grid.cell_centers().points), atol=1e-5)
    np.testing.assert_array_equal(enkf_dmd.read(".", variable="V:1"), cells[..., 1])
    sides = np.ptp(grid.points, axis=0)
    for each in (points, cells):
        assert each["volume"].sum() == pytest.approx(sides[sides > 1e-9].prod())


def test_times_come_from_the_files_a_collection_or_the_names():
    times, listed = np.round(0.05 * np.arange(1, COUNT + 1), 2), ""
    for step, time in enumerate(times):
        (grid := at(step)).save(f"t_{time:g}.vtr")
        grid.field_data["TimeValue"] = [10 * time]
        pv.MultiBlock([grid]).save(f"block_{COUNT - step}.vtm")
        grid.save(f"own_{COUNT - step}.vtk")
        listed += f'<DataSet timestep="{3 * time}" file="t_{time:g}.vtr"/>'
    Path("all.pvd").write_text(
        f'<VTKFile type="Collection"><Collection>{listed}</Collection></VTKFile>'
    )
    for pattern, factor in (("t_*", 1), ("own_*", 10), ("block_*.vtm", 10), ("all.pvd", 3)):
        found = enkf_dmd.read(pattern, variable="u")
        np.testing.assert_allclose(found["time"], factor * times)
        np.testing.assert_allclose(found, waves())


def test_an_absent_file_is_a_gap():
    write("f_{}00.vtr", steps=[*range(5), *range(6, COUNT)])
    found = enkf_dmd.read("f_*", variable="u", dt=0.5)
    assert list(found["time"][4:6]) == [2, 3] and "skip 1" in found.attrs["source"]
    assert numbers_in(["a/1e-05/p.vtp", "a/0.5/p.vtp", "a/10/p.vtp"]).tolist() == [1e-5, 0.5, 10]


def foam_file(path, kind, body):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    head = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {Path(path).name}; }}"
    Path(path).write_text(f"{head}\n{body}\n")


def foam_list(items):
    return f"{len(items)}\n(\n" + "\n".join(map(str, items)) + "\n)"


def foam_case(case, values):
    edges, ring = [0, 1, 3, 6], ((0, 0), (1, 0), (1, 1), (0, 1))
    across = [[4 * k + j for j in range(4)] for k in range(4)]
    sides = [
        [4 * k + j, 4 * k + (j + 1) % 4, 4 * k + 4 + (j + 1) % 4, 4 * k + 4 + j]
        for k in range(3)
        for j in range(4)
    ]
    faces = [across[1], across[2], across[0][::-1], across[3], *sides]
    parts = {
        "points": ("vectorField", [f"({x} {y} {z})" for x in edges for y, z in ring]),
        "faces": ("faceList", [f"4({' '.join(map(str, face))})" for face in faces]),
        "owner": ("labelList", [0, 1, 0, 2, *np.repeat(range(3), 4)]),
        "neighbour": ("labelList", [1, 2]),
        "boundary": ("polyBoundaryMesh", ["walls { type wall; nFaces 14; startFace 2; }"]),
    }
    for name, (kind, items) in parts.items():
        foam_file(f"{case}/constant/polyMesh/{name}", kind, foam_list(items))
    foam_file("case/system/controlDict", "dictionary", "")
    for step, own in enumerate(values):
        body = (
            f"dimensions [0 2 -2 0 0 0 0];\ninternalField nonuniform List<scalar> {foam_list(own)};"
        )
        foam_file(
            f"{case}/{step / 4:g}/p",
            "volScalarField",
            body + "\nboundaryField { walls { type zeroGradient; } }",
        )


def test_an_openfoam_case():
    foam_case("case", values := np.arange(15.0).reshape(5, 3) ** 2)
    Path("case/case.foam").touch()
    for path in ("case", "case/case.foam"):
        found = enkf_dmd.read(path)
        assert found.values.tolist() == values[1:].tolist()
        assert list(found["time"]) == [0.25, 0.5, 0.75, 1]
        np.testing.assert_allclose(found["volume"], [1, 2, 3])


def test_times_that_are_not_yet_reconstructed_are_not_lost():
    foam_case("case/processor0", values := np.arange(18.0).reshape(6, 3))
    foam_case("case", values[:3])
    assert enkf_dmd.read("case").values.tolist() == values[1:].tolist()
    shutil.rmtree("case/processor0/0.25")
    with pytest.raises(DataError, match="reconstructPar"):
        enkf_dmd.read("case")


def test_a_signal_that_single_precision_would_drown_is_refused():
    foam_case("case", 1e5 + 1e-3 * np.arange(18.0).reshape(6, 3))
    with pytest.raises(DataError, match="single precision"):
        enkf_dmd.read("case")


def test_a_counter_after_a_point_is_no_decimal():
    assert numbers_in([f"slice0.{k}.csv" for k in range(12)]).tolist() == list(range(12))
    times = [0.05, 0.1, 0.15, 0.2]
    assert numbers_in([f"p_{time}.vtk" for time in times]).tolist() == times


def test_lists_of_files_give_their_times_and_each_file_once():
    write("f{}.vtr", steps=range(4))
    files = [{"name": f"f{step}.vtr", "time": 0.3 * step} for step in range(4)]
    Path("f.vtr.series").write_text(json.dumps({"file-series-version": "1.0", "files": files}))
    listed = "".join(f'<DataSet timestep="{x["time"]}" file="{x["name"]}"/>' for x in files)
    frame = '<VTKFile type="Collection"><Collection>{}</Collection></VTKFile>'.format
    Path("again.pvd").write_text(frame(listed + '<DataSet timestep="0.3" file="f1.vtr"/>'))
    for path in ("f.vtr.series", "again.pvd"):
        found = enkf_dmd.read(path, variable="u")
        np.testing.assert_allclose(found["time"], 0.3 * np.arange(4))
        np.testing.assert_allclose(found, waves()[:4])
    Path("other.pvd").write_text(frame(listed + '<DataSet timestep="0.3" file="f2.vtr"/>'))
    with pytest.raises(DataError, match="both hold time 0.3"):
        enkf_dmd.read("other.pvd", variable="u")


def test_a_vtkhdf_file_gives_each_of_its_times():
    with h5py.File("a.vtkhdf", "w") as file:
        root = file.create_group("VTKHDF")
        root.attrs.update(Version=(2, 0), Type=np.bytes_("ImageData"), Origin=(0.0, 0, 0))
        root.attrs.update(WholeExtent=(0, 2, 0, 1, 0, 1), Spacing=(1.0, 1, 1))
        root.attrs["Direction"] = np.eye(3).ravel()
        root["PointData/u"] = (values := np.arange(48.0).reshape(4, 2, 2, 3))
        root["Steps/Values"], root["Steps/PointDataOffsets/u"] = 0.5 * np.arange(4), np.arange(4)
        root["Steps"].attrs["NSteps"] = 4
    found = enkf_dmd.read("a.vtkhdf")
    assert list(found["time"]) == [0, 0.5, 1, 1.5]
    np.testing.assert_array_equal(found, values.reshape(4, -1))


def test_ghost_and_hidden_cells_are_no_sensors():
    marks = np.zeros(SHEET.n_cells, np.uint8)
    marks[:3] = 1, 32, 16  # the last is only on the outside
    for step in range(3):
        (grid := at(step)).cell_data["vtkGhostType"] = marks
        grid.save(f"f{step}.vtr")
    np.testing.assert_allclose(enkf_dmd.read("f*", variable="V")[2], grid.cell_data["V"][2:])


@pytest.mark.parametrize(
    ("header", "valid", "invalid", "name"),
    [
        ("# x y u v flags", 0, 1, "u"),
        ('TITLE="a" VARIABLES="X mm", "Y mm", "U m/s", "V", "CHC", ZONE I=9, J=5', 1, -1, "U m/s"),
        ('VARIABLES="x [mm]" "y [mm]" "u [m/s]" "v" "isValid"\nZONE I=9, J=5, F=POINT', 1, 0, "u"),
    ],
)
def test_invalid_piv_vectors_are_missing(header, valid, invalid, name):
    expected = waves()
    for step, u in enumerate(expected):
        marks = np.where(np.arange(len(u)) == step, invalid, valid)
        np.savetxt(f"f{step}.dat", np.c_[X, Y, u, u, marks], header=header, comments="")
        u[step] = np.nan
    found = enkf_dmd.read("f*", variable=name)
    np.testing.assert_allclose(found.chunk(time=2).compute(num_workers=2), expected, rtol=1e-6)
    np.testing.assert_allclose([found["x"], found["y"]], [X, Y])


def test_a_field_under_a_comment_has_columns_without_names():
    for step, u in enumerate(waves()):
        np.savetxt(f"B{step}.txt", np.c_[X, Y, u], header='DaVis 8 2D-scalar "position" "mm"')
    np.testing.assert_allclose(enkf_dmd.read("B*"), waves())


def test_tecplot_zones_in_one_place_are_several_times():
    zone = "ZONE I=2, J=2, F=POINT\n0 0 1\n1 0 2\n0 1 3\n1 1 4\n"
    Path("a.dat").write_text('VARIABLES = "x", "y", "u"\n' + zone * 9)
    with pytest.raises(DataError, match="a file for each"):
        enkf_dmd.read("a.dat")


def test_a_stack_is_read_by_its_description():
    pages = [Image.fromarray(np.full((3, 4), k, np.uint8)) for k in range(6)]
    about = '<OME><Pixels SizeC="{}" SizeT="{}" TimeIncrement="0.5"/></OME>'.format
    pages[0].save("a.tif", save_all=True, append_images=pages[1:], description=about(1, 6))
    assert list(enkf_dmd.read("a.tif")["time"][:2]) == [0, 0.5]
    pages[0].save("a.tif", save_all=True, append_images=pages[1:], description=about(2, 3))
    with pytest.raises(DataError, match="split it"):
        enkf_dmd.read("a.tif")
    for step, page in enumerate(pages):
        page.save(f"{step}.bmp")
    assert enkf_dmd.read("*.bmp")[:, 0, 0].values.tolist() == list(range(6))


def test_colours_that_would_lose_their_depth_are_refused():
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    head, pixels = struct.pack(">2I5B", 1, 1, 16, 2, 0, 0, 0), zlib.compress(bytes(7))
    chunks = map(chunk, (b"IHDR" + head, b"IDAT" + pixels, b"IEND"))
    Path("a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(chunks))
    with pytest.raises(DataError, match="16 bits"):
        enkf_dmd.read("a.png")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("header", "delimiter", "step"),
    [
        ('"Points:0","Points:1","u","v"', ",", 1),
        ("# x y u v", "\t", 1),
        ("x [mm];y [mm];u [m/s];v [m/s]", ";", 1),
        ('VARIABLES = "X", "Y", "u", "v"\nZONE I=9, J=5, F=POINT, SOLUTIONTIME={}', " ", 0.5),
    ],
)
def test_tables_with_a_row_for_each_point(header, delimiter, step):
    for k, values in enumerate(waves()):
        table = np.transpose([X, Y, values, -values])
        np.savetxt(f"f{k}.dat", table, "%.7f", delimiter, header=header.format(k / 2), comments="")
    found = enkf_dmd.read("f*.dat", variable="u")
    np.testing.assert_allclose(found, waves(), atol=1e-6)
    np.testing.assert_allclose([found["x"], found["y"]], [X, Y])
    assert found["time"][1] == step
    KalmanDMD().fit(found).export("modes.vtu")
    assert pv.read("modes.vtu").area == pytest.approx(2)


def test_a_point_with_no_place_is_refused_by_its_line():
    for k in range(3):
        Path(f"f{k}.csv").write_text(f"X,Y,U\n0,0,{k}\n1,0,2\n,1,3\n1,1,4\n")
    with pytest.raises(DataError, match="f0.csv: line 4 lacks a coordinate"):
        enkf_dmd.read("f*", variable="u")


def test_an_accelerometers_x_y_and_z_are_still_sensors():
    for k, values in enumerate(np.random.default_rng(0).random((9, 20, 4))):
        np.savetxt(f"f{k}.csv", values, delimiter=",", header="x,y,z,heat", comments="")
    assert enkf_dmd.read("f*.csv").shape == (180, 4)


def test_pictures_and_stacks():
    pixels = (20000 + 9000 * waves()).astype(np.uint16).reshape(COUNT, 5, 9)
    frames = list(map(Image.fromarray, pixels))
    for k, frame in enumerate(frames):
        frame.copy().save(f"a{k}.png"), frame.copy().save(f"b{k}.tif")
        Image.fromarray(np.dstack([(pixels[k] // 256).astype(np.uint8)] * 3)).save(f"c{k}.png")
    frames[0].save(
        "stack.tif",
        save_all=True,
        append_images=frames[1:],
        description="ImageJ=1\nfinterval=0.2\n",
    )
    for pattern in ("a*", "b*", "stack.tif"):
        np.testing.assert_array_equal(found := enkf_dmd.read(pattern), pixels)
    assert found["time"][1] == 0.2 and found["time"].attrs["units"] == "s"
    np.testing.assert_allclose(enkf_dmd.read("c*"), pixels // 256, atol=1e-3)


@pytest.mark.parametrize("shape", [(3, 50), (50,), (20, 20)])
def test_npy_frames_are_told_from_pieces_of_a_record(shape):
    rng, places = np.random.default_rng(0), np.linspace(0, 1, np.prod(shape)).reshape(shape)
    record = np.cos(0.3 * np.arange(COUNT * shape[-1]) + places[..., :1] * 9)
    pulse = np.exp(-((np.linspace(-5, 5, shape[-1])) ** 2)) + 0 * places
    for k, piece in enumerate(np.split(record, COUNT, axis=-1)):
        for name, values in (
            ("piece", piece),
            ("wave", np.cos(9 * places - k)),
            ("pulse", pulse * np.cos(k)),
        ):
            np.save(f"{name}{k}.npy", values + rng.normal(0, 0.02, shape))
    assert enkf_dmd.read("wave*").shape == enkf_dmd.read("pulse*").shape == (COUNT, *shape)
    assert enkf_dmd.read("piece*").shape[-1] == COUNT * shape[-1]
    assert enkf_dmd.read("piece*", layout="snapshots").shape == (COUNT, *shape)


@pytest.mark.parametrize("suffix", ["vtk", "vtr"])
def test_a_changed_mesh_or_a_cut_file_is_refused_by_name(suffix):
    write("f{}." + suffix)
    at(7, pv.RectilinearGrid(SHEET.x * 1.01, SHEET.y)).save(path := Path(f"f7.{suffix}"))
    with pytest.raises(DataError, match=f"{path}: its mesh differs"):
        enkf_dmd.read("f*", variable="u")
    at(7).save(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(DataError, match=f"{path}: "):
        enkf_dmd.read("f*", variable="u")


def test_an_absent_extra_is_named(monkeypatch):
    write("f{}.vtr")
    Image.new("L", (3, 3)).save("a.png")
    for module, path, extra in (("pyvista", "f*", "mesh"), ("PIL.Image", "a.png", "images")):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(DataError, match=f"extra '{extra}'"):
            enkf_dmd.read(path)


def test_a_large_series_is_read_in_blocks_and_only_once(monkeypatch):
    write("f{}.vtr")
    data, sizes = enkf_dmd.read("f*", variable="u"), []
    whole, rows = KalmanDMD().fit(waves().T), slabs._rows
    monkeypatch.setattr(slabs, "SLAB_VALUES", 400)
    monkeypatch.setattr(
        slabs, "_rows", lambda part, time: sizes.append(part.size) or rows(part, time)
    )
    np.testing.assert_allclose(KalmanDMD().fit(data).rates, whole.rates)
    assert max(sizes) <= 100 and sum(sizes) == data.size


@pytest.mark.slow
def test_from_files_to_paraview_and_on_with_later_files(capsys):
    write("f{}.vtr", steps=range(12)), write("later{}.vtr", steps=[12])
    assert run("fit f*.vtr -o fit.nc --variable V --report page.html") == 0
    assert "weights: the cells' volumes" in capsys.readouterr().out
    for command in ("update fit.nc later12.vtr", "export fit.nc -o modes.vtu"):
        assert run(command) == 0
    modes, centres = pv.read("modes.vtu"), SHEET.cell_centers().points
    shape = np.outer((1 + centres[:, 1]) * np.exp(-2j * centres[:, 0]), [1, 2, 0])
    np.testing.assert_array_equal(modes.points, SHEET.points)
    found = modes.cell_data["V_mode_1_real"] + 1j * modes.cell_data["V_mode_1_imag"]
    assert np.all(np.abs(found - shape) <= 5 * modes["V_mode_1_std"] + 1e-9)
    assert modes["V_mode_1_std"].max() < 0.005
    assert modes.field_data["frequency"][0] == pytest.approx(ANGULAR / (2 * np.pi), rel=1e-3)
    for frames in (8, 4):  # the second replaces the first
        assert run(f"export fit.nc --play 1 --frames {frames} -o play.pvd") == 0
    assert run("forecast fit.nc --steps 2 -o next.pvd") == 0
    play, ahead = pv.get_reader("play.pvd"), pv.get_reader("next.pvd")
    assert len(list(Path("play_frames").iterdir())) == 4 and ahead.time_values == [13, 14]
    play.set_active_time_point(1)
    np.testing.assert_allclose(play.read()[0]["V_mode_1"], -shape.imag, atol=0.01)
    np.testing.assert_allclose(ahead.read()[0]["V_forecast"][:, 0], wave(centres, 13), atol=0.01)
    assert 0 < ahead.read()[0]["V_forecast_std"].max() < 0.01
    write("moved{}.vtr", pv.RectilinearGrid(SHEET.x + 1, SHEET.y), [13])
    for command, message in (
        ("update fit.nc moved13.vtr", "mesh differs"),
        ("export fit.nc -o modes.csv", "end in .vtu"),
        ("export fit.nc --play 9 -o play.pvd", "no mode 9"),
    ):
        assert run(command) == 1 and message in capsys.readouterr().err


def test_a_grid_goes_to_paraview_with_each_value_in_its_place():
    for k, values in enumerate(waves()):
        np.save(f"f{k}.npy", values.reshape(5, 9))
    data = enkf_dmd.read("f*").rename(axis_0="y", axis_1="x").assign_coords(x=SHEET.x, y=SHEET.y)
    KalmanDMD().fit(data).export("next.pvd", times=[3])
    grid = pv.read("next.pvd")[0]
    np.testing.assert_allclose(grid["data_forecast"], wave(grid.points, 3), atol=0.01)
    assert grid.area == pytest.approx(2)


@pytest.mark.slow
@pytest.mark.parametrize(("grid", "name"), [(SHEET, "u"), (BLOCK, "u"), (BLOCK, "V:0")])
@pytest.mark.parametrize("packed", [True, False])
def test_the_drawn_plane_has_each_value_in_its_place(grid, name, packed):
    write("f{}.vtk", grid)
    layout = KalmanDMD().fit(enkf_dmd.read("f*", variable=name))._fitted.layout
    plane = plane_of(layout if packed else layout.on_mesh(None), layout.space["x"].values)
    assert plane.axes == ["x", "y"] and ("slice at z" in plane.caption) == (grid is BLOCK)
    np.testing.assert_allclose(plane.values, plane.points[plane.triangles, 0].mean(1), atol=0.15)
