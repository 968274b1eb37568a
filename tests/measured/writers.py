"""One known flow, written as each program would write it, in any units and axes.

The layouts are those of the programs' manuals and exports. Where a format has a library, that writes it.
"""

import bz2
import gzip
import lzma
import tarfile
import zipfile
from dataclasses import dataclass
from datetime import datetime, timedelta

import h5py
import numpy as np
import pandas as pd
import scipy.io
import xarray

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "km": 1e3}
SECONDS = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0}
FRAMES, INTERVAL = 5, 0.5
STARTS = np.random.default_rng(0).uniform(-38, 38, (48, 2))
XS, YS = np.arange(-45.0, 46, 6), np.arange(-45.0, 46, 9)


def velocity(x, y, t):
    """In m/s. No exchange or flip of axes leaves it as it is."""
    return 2 + 0.02 * y + 0.1 * t, -1 + 0.01 * x + 0.005 * y


@dataclass
class Convention:
    """How a file shows the flow. `options` are what a user must then say, of a file that says all it can."""

    length: str = "m"
    time: str = "s"
    flip: int = 1

    def tracks(self):
        """(frames, individuals) x and y, and (frames,) t."""
        t = INTERVAL * np.arange(FRAMES)
        places = STARTS + t[:, None, None] * np.transpose(velocity(*STARTS.T, 0))
        return *(places * [1, self.flip] / METRES[self.length]).transpose(2, 0, 1), t / SECONDS[self.time]

    def table(self):
        x, y, t = self.tracks()
        frame, number = np.indices(x.shape).reshape(2, -1)
        return pd.DataFrame({"id": number, "frame": frame, "t": t[frame], "x": x.ravel(), "y": y.ravel()})

    def headed(self):
        units = {"t": f"t ({self.time})", "x": f"x ({self.length})", "y": f"y ({self.length})"}
        return self.table().drop(columns="frame").rename(columns=units)

    def field(self):
        """(frames, rows, columns) x, y, u, v and mask, and (frames,) t. Masked vectors are zero."""
        t, y, x = np.meshgrid(INTERVAL * np.arange(FRAMES), YS, XS, indexing="ij")
        (u, v), mask, metres = velocity(x, y, t), x < -30, METRES[self.length]
        speed = np.where(mask, 0, SECONDS[self.time] / metres)
        return (
            x / metres,
            self.flip * y / metres,
            speed * u,
            self.flip * speed * v,
            mask,
            t[:, 0, 0] / SECONDS[self.time],
        )

    @property
    def speed(self):
        return f"{self.length}/{self.time}"

    def options(self, has_length=True, has_clock=True):
        factor = 1 if has_length else METRES[self.length]
        scale = {} if has_length and self.flip == 1 else {"scale": (factor, self.flip * factor)}
        return scale | ({} if has_clock else {"fps": 1 / INTERVAL})


TRACKS, FIELDS = {}, {}


def writes(group):
    """A writer takes a folder and a `Convention`, and returns the data and the options that they need."""
    return lambda writer: group.setdefault(writer.__name__, writer)


def saved(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def rows_of(*columns, delimiter=" "):
    return "".join(
        delimiter.join(map(repr, row)) + "\n"
        for row in np.column_stack([c.ravel() for c in columns]).tolist()
    )


@writes(TRACKS)
def long_table(folder, way):
    return saved(folder / "a.csv", way.headed().to_csv(index=False)), way.options()


def _packed(opener, suffix):
    def writer(folder, way):
        with opener(path := folder / f"a.csv.{suffix}", "wb") as file:
            file.write(way.headed().to_csv(index=False).encode())
        return path, way.options()

    return writer


TRACKS |= {name: _packed(module.open, name) for name, module in (("gz", gzip), ("bz2", bz2), ("xz", lzma))}


@writes(TRACKS)
def file_for_each_animal(folder, way):
    for number, rows in way.headed().groupby("id"):
        saved(folder / f"fish{number}.csv", rows.drop(columns="id").to_csv(index=False))
    return folder, way.options()


@writes(TRACKS)
def zip_of_animals(folder, way):
    file_for_each_animal(folder, way)
    with zipfile.ZipFile(path := folder / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in folder.glob("*.csv"):
            archive.write(file, f"day 1/{file.name}")
        archive.writestr("__MACOSX/._fish1.csv", b"\0\5\26")
    return path, way.options()


@writes(TRACKS)
def tar_with_a_file_for_each_frame(folder, way):
    with tarfile.open(path := folder / "all.tar.gz", "w:gz") as archive:
        for frame, rows in way.table().groupby("frame"):
            text = rows.sample(frac=1, random_state=frame)[["id", "x", "y"]].to_csv(index=False)
            archive.add(saved(folder / "frame.csv", text), f"frame{3 * frame}.csv")
    return path, way.options(False, False)


@writes(TRACKS)
def two_spans_in_other_units(folder, way):
    other = Convention("cm", "ms", way.flip)
    parts = [
        each.headed()[(each.table().frame < 2) == is_early]
        for each, is_early in ((way, True), (other, False))
    ]
    return [
        saved(folder / f"{i}.csv", part.to_csv(index=False)) for i, part in enumerate(parts)
    ], way.options()


@writes(TRACKS)
def dates_over_midnight(folder, way):
    table = way.headed().drop(columns=f"t ({way.time})")
    moments = [datetime(2024, 2, 29, 23, 59, 59) + timedelta(seconds=INTERVAL * f) for f in way.table().frame]
    table["Date"], table["Time"] = ([f"{m:{form}}" for m in moments] for form in ("%d.%m.%Y", "%H:%M:%S.%f"))
    return saved(folder / "a.csv", table.to_csv(index=False, sep=";")), way.options()


@writes(TRACKS)
def wide_table(folder, way):
    x, y, t = way.tracks()
    columns = {
        f"fish_{i}_{axis} [{way.length}]": each[:, i]
        for i in range(len(STARTS))
        for axis, each in (("x", x), ("y", y))
    }
    return saved(
        folder / "a.csv", pd.DataFrame({f"time_{way.time}": t} | columns).to_csv(index=False)
    ), way.options()


@writes(TRACKS)
def idtrackerai_table(folder, way):
    x, y, t = way.tracks()
    headings = "seconds," + ",".join(f"x{i + 1},y{i + 1}" for i in range(len(STARTS)))
    rows = rows_of(t * SECONDS[way.time], *np.stack([x.T, y.T], axis=1).reshape(-1, FRAMES), delimiter=",")
    return saved(folder / "a.csv", f"{headings}\n{rows}"), way.options(False)


@writes(TRACKS)
def idtrackerai_hdf5(folder, way):
    with h5py.File(path := folder / "a.h5", "w") as file:
        file["trajectories"], file["areas/mean"] = np.dstack(way.tracks()[:2]), np.ones(len(STARTS))
        file.attrs.update(frames_per_second=1 / INTERVAL, length_unit=-1)
    return path, way.options(False)


def _poses(way):
    """(frames, individuals, parts, 2), round the true places."""
    offsets = np.array([[1.0, 0], [0, 2], [-1, -2]]) / METRES[way.length]
    return np.dstack(way.tracks()[:2])[:, :, None] + offsets


@writes(TRACKS)
def deeplabcut_frame(_, way):
    values = np.pad(_poses(way), [(0, 0)] * 3 + [(0, 1)], constant_values=0.99)
    values[2, :, 1] = [7, 7, 0.01]
    levels = [
        ["net"],
        [f"m{i}" for i in range(len(STARTS))],
        ["snout", "ear", "tail"],
        ["x", "y", "likelihood"],
    ]
    columns = pd.MultiIndex.from_product(levels, names=["scorer", "individuals", "bodyparts", "coords"])
    return pd.DataFrame(values.reshape(FRAMES, -1), columns=columns), way.options(False, False)


@writes(TRACKS)
def deeplabcut(folder, way):
    frame, options = deeplabcut_frame(folder, way)
    return saved(folder / "a.csv", frame.to_csv()), options


@writes(TRACKS)
def sleap(folder, way):
    with h5py.File(path := folder / "a.h5", "w") as file:
        file["tracks"], file["node_names"] = _poses(way).transpose(1, 3, 2, 0), [b"head", b"wing", b"tail"]
    return path, way.options(False, False)


@writes(TRACKS)
def sleap_with_named_axes(folder, way):
    with h5py.File(path := folder / "a.h5", "w") as file:
        file["tracks"], file["node_names"] = _poses(way), [b"head", b"wing", b"tail"]
        file["tracks"].attrs["dims"] = '["frame", "track", "node", "xy"]'
    return path, way.options(False, False)


@writes(TRACKS)
def poses_in_xarray(_, way):
    position = ("time", "individuals", "keypoints", "space"), _poses(way), {"units": way.length}
    coordinates = {
        "time": way.tracks()[2],
        "space": ["x", "y"],
        "individuals": [f"m{i}" for i in range(len(STARTS))],
    }
    return xarray.Dataset({"position": position}, coordinates, {"time_unit": way.time}), way.options()


@writes(TRACKS)
def trex(folder, way):
    x, y, t = Convention("cm", "s", way.flip).tracks()
    for i in range(len(STARTS)):
        lost = {"X#wcentroid": np.append(x[:, i], np.inf), "Y#wcentroid": np.append(y[:, i], np.inf)}
        head = {"X": lost["X#wcentroid"] + 500, "Y": lost["Y#wcentroid"], "VX": np.ones(6), "VY": np.ones(6)}
        clock = {"time": np.append(t, 2.5), "frame": np.arange(6), "missing": np.arange(6) == 5}
        np.savez(
            folder / f"movie_id{i}.npz", **lost, **head, **clock, id=[i], cm_per_pixel=[0.1], frame_rate=[2.0]
        )
    return folder, way.options()


@writes(TRACKS)
def imaris(folder, way):
    table = way.table()
    columns = {
        "Position X": table.x,
        "Position Y": table.y,
        "Position Z": 0,
        "Unit": way.length,
        "Category": "Spot",
    }
    columns |= {
        "Collection": "Position",
        "Time": table.frame + 1,
        "TrackID": 10**9 + table.id,
        "ID": table.index,
        "": "",
    }
    text = "\nPosition\n ==================== \n" + pd.DataFrame(columns).to_csv(index=False)
    return saved(folder / "a.csv", text), way.options(has_clock=False)


@writes(TRACKS)
def xlsx(folder, way):
    with pd.ExcelWriter(path := folder / "a.xlsx") as book:
        pd.DataFrame({"remarks": ["day 2", "cloudy"]}).to_excel(book, sheet_name="Notes")
        way.headed().to_excel(book, sheet_name="Herd", startrow=2, startcol=1, index=False)
    return path, way.options()


@writes(TRACKS)
def icy_xls(folder, way):
    import xlwt

    book, row = xlwt.Workbook(), 1
    sheet = book.add_sheet("Tracks")
    for number, track in way.table().groupby("id"):
        lines = [
            ["track #", number],
            ["", "", *"txyz"],
            *(["", "", *spot, 0] for spot in track[["frame", "x", "y"]].values),
            [],
        ]
        for line in lines:
            for column, cell in enumerate(line):
                sheet.write(row, column, cell)
            row += 1
    book.save(path := folder / "a.xls")
    return path, way.options(False, False)


def _links(table):
    return [(index, index + len(STARTS)) for index in table.index[table.frame < FRAMES - 1]]


@writes(TRACKS)
def trackmate_xml(folder, way):
    table = way.table()
    spots = "".join(
        f'<Spot ID="{i + 7}" VISIBILITY="1" FRAME="{s.frame:.0f}" POSITION_T="{s.t}" POSITION_X="{s.x}" '
        f'POSITION_Y="{s.y}" POSITION_Z="0.0"/>'
        for i, s in table.iterrows()
    )
    spots += (
        '<Spot ID="1" VISIBILITY="0" FRAME="0" POSITION_T="0" POSITION_X="1" POSITION_Y="1" POSITION_Z="0"/>'
    )
    tracks = "".join(
        f'<Track TRACK_ID="{number}">'
        + "".join(f'<Edge SPOT_SOURCE_ID="{b + 7}" SPOT_TARGET_ID="{a + 7}"/>' for a, b in _links(track))
        + "</Track>"
        for number, track in table.groupby("id")
    )
    kept = "".join(f'<TrackID TRACK_ID="{number}"/>' for number in range(len(STARTS)))
    text = (
        f'<?xml version="1.0" encoding="UTF-8"?><TrackMate>'
        f'<Model spatialunits="{way.length}" timeunits="{way.time}">'
        f"<AllSpots><SpotsInFrame>{spots}</SpotsInFrame></AllSpots><AllTracks>{tracks}</AllTracks>"
        f"<FilteredTracks>{kept}</FilteredTracks></Model></TrackMate>"
    )
    return saved(folder / "a.xml", text), way.options()


@writes(TRACKS)
def trackmate_tracks_xml(folder, way):
    particles = "".join(
        "<particle>"
        + "".join(f'<detection t="{s.frame}" x="{s.x}" y="{s.y}" z="0"/>' for s in track.itertuples())
        + "</particle>"
        for _, track in way.table().groupby("id")
    )
    units = f'spaceUnits="{way.length}" frameInterval="{way.tracks()[2][1]}" timeUnits="{way.time}"'
    return saved(folder / "a.xml", f"<Tracks {units}>{particles}</Tracks>"), way.options()


@writes(TRACKS)
def geff(folder, way):
    import networkx
    from geff import write

    table, graph = way.table(), networkx.DiGraph()
    graph.add_nodes_from((s.Index, {"t": s.frame, "y": s.y / 4, "x": s.x / 2}) for s in table.itertuples())
    graph.add_edges_from(_links(table))
    length = {"m": "meter", "cm": "centimeter", "mm": "millimeter", "µm": "micrometer", "km": "kilometer"}[
        way.length
    ]
    time = {"s": "second", "ms": "millisecond", "min": "minute", "h": "hour"}[way.time]
    axes = {"axis_names": ["t", "y", "x"], "axis_types": ["time", "space", "space"]}
    scales = {"axis_scales": [way.tracks()[2][1], 4, 2], "scaled_units": [time, length, length]}
    write(graph, path := folder / "a.geff", **axes, **scales, axis_units=["frame", "pixel", "pixel"])
    return path, way.options()


@writes(TRACKS)
def matlab_structures(folder, way):
    x, y, _ = way.tracks()
    tracks = np.array(
        [(x[:, i], y[:, i], np.arange(FRAMES)) for i in range(len(STARTS))],
        [(key, object) for key in ("x", "y", "frame")],
    )
    scipy.io.savemat(path := folder / "a.mat", {"tracks": tracks, "fps": 1 / INTERVAL}, do_compression=True)
    return path, way.options(False)


@writes(TRACKS)
def matlab_matrices(folder, way):
    x, y, _ = way.tracks()
    scipy.io.savemat(path := folder / "a.mat", {"X": x.T, "Y": y.T})
    return path, way.options(False, False)


@writes(TRACKS)
def hdf5_group_for_each_animal(folder, way):
    x, y, t = way.tracks()
    with h5py.File(path := folder / "a.h5", "w") as file:
        for i in range(len(STARTS)):
            for key, values, unit in (
                ("x", x[:, i], way.length),
                ("y", y[:, i], way.length),
                ("time", t, way.time),
            ):
                file.create_dataset(f"birds/{i}/{key}", data=values).attrs["units"] = unit
    return path, way.options()


@writes(TRACKS)
def netcdf_trajectories(folder, way):
    x, y, t = way.tracks()
    dims, clock = ("trajectory", "obs"), {"units": f"{way.time} since 2020-01-01 00:00:00"}
    variables = {key: (dims, values.T, {"units": way.length}) for key, values in (("x", x), ("y", y))}
    xarray.Dataset(variables | {"time": (dims, t + 0 * x.T, clock)}).to_netcdf(
        path := folder / "a.nc", engine="h5netcdf"
    )
    return path, way.options()


@writes(TRACKS)
def data_frame(_, way):
    table = way.headed().drop(columns=f"t ({way.time})").astype({"id": "category"})
    table.index = pd.Timestamp("2024-05-01", tz="Asia/Tokyo") + pd.to_timedelta(
        INTERVAL * way.table().frame.values, "s"
    )
    return table, way.options()


@writes(TRACKS)
def array_by_frame(_, way):
    return np.dstack(way.tracks()[:2]), way.options(False, False)


@writes(TRACKS)
def array_of_rows(_, way):
    columns = {"id": "1", "t": "2", "y": "3", "x": "4"}
    return way.table()[["id", "frame", "y", "x"]].to_numpy(), way.options(False, False) | {"columns": columns}


@writes(FIELDS)
def field_table(folder, way):
    x, y, u, v, mask, t = way.field()
    headings = f"t [{way.time}],x [{way.length}],y [{way.length}],u [{way.speed}],v [{way.speed}],mask\n"
    return saved(
        folder / "a.csv", headings + rows_of(t[:, None, None] + 0 * x, x, y, u, v, mask, delimiter=",")
    ), way.options()


@writes(FIELDS)
def davis(folder, way):
    x, y, *_ = way.field()
    _, _, u, v, *_ = Convention(flip=way.flip).field()
    top = f"#DaVis 8.4.0 2D-vector 16 {len(YS)} {len(XS)} "
    top += f'"position" "{way.length}" "position" "{way.length}" "velocity" "m/s"\n'
    for i in range(FRAMES):
        saved(
            folder / f"B{i + 1:05d}.txt",
            top + rows_of(x[i], y[i], u[i], v[i], delimiter="\t").replace(".", ","),
        )
    return folder, way.options(has_clock=False)


@writes(FIELDS)
def insight(folder, way):
    x, y, u, v, mask, _ = way.field()
    pair = 0.004 / SECONDS[way.time]
    top = (
        'TITLE="a zone" VARIABLES="X pixel", "Y pixel", "U pixel", "V pixel", "CHC", '
        f'DATASETAUXDATA MicrosecondsPerDeltaT="4000.000000" ZONE I={len(XS)}, J={len(YS)}, F=POINT\n'
    )
    for i in range(FRAMES):
        saved(
            folder / f"run{i}.vec",
            top + rows_of(x[i], y[i], pair * u[i], pair * v[i], 1 - 2 * mask[i], delimiter=", "),
        )
    return folder, way.options(False, False)


@writes(FIELDS)
def tecplot_blocks(folder, way):
    *columns, mask, t = Convention(way.length, flip=way.flip).field()
    names = [
        f"x [{way.length}]",
        f"y [{way.length}]",
        f"Velocity u [{way.length}/s]",
        f"Velocity v [{way.length}/s]",
        "isValid",
    ]
    text = 'TITLE = "B"\nVARIABLES = ' + "\n".join(f'"{name}"' for name in names) + "\n"
    for i in range(FRAMES):
        text += f'ZONE T="Frame {i}", I={len(XS)}, J={len(YS)}\n SOLUTIONTIME={t[i]}, DATAPACKING=BLOCK\n'
        text += rows_of(*np.array([*columns, ~mask])[:, i].reshape(-1, 5).T)
    return saved(folder / "a.dat", text), way.options()


@writes(FIELDS)
def pivlab_mat(folder, way):
    x, y, u, v, mask, _ = way.field()
    per_frame = INTERVAL / SECONDS[way.time]

    def cells(frames):
        stored = np.empty((FRAMES, 1), object)
        stored[:, 0] = list(frames)
        return stored

    variables = {
        "x": x,
        "y": y,
        "u_original": per_frame * u,
        "v_original": per_frame * v,
        "typevector_original": 1.0 - mask,
    }
    variables |= dict.fromkeys(
        ("u_filtered", "v_filtered", "typevector_filtered"), [np.empty((0, 0))] * FRAMES
    )
    stored = {key: cells(frames) for key, frames in variables.items()} | {
        "units": "[px] respectively [px/frame]"
    }
    scipy.io.savemat(path := folder / "a.mat", stored)
    return path, way.options(False, False)


@writes(FIELDS)
def matlab_in_hdf5(folder, way):
    """Version 7.3: a heading, and then HDF5 with the axes reversed."""
    x, y, u, v, mask, t = Convention(way.length, flip=way.flip).field()
    variables = {"x": x[0, :1], "y": y[0, :, :1], "t": t[None]}
    variables |= {key: np.moveaxis(np.where(mask, np.nan, each), 0, -1) for key, each in (("u", u), ("v", v))}
    with h5py.File(path := folder / "a.mat", "w", userblock_size=512) as file:
        for key, values in variables.items():
            file.create_dataset(key, data=values.T).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path, way.options(False)


@writes(FIELDS)
def dataset(_, way):
    x, y, u, v, mask, t = way.field()
    speed = f"{way.length} {way.time}-1"
    variables = {
        name: (
            ("x", "depth", "time", "y"),
            np.where(mask, np.nan, each).transpose(2, 0, 1)[:, None],
            {"units": speed, "standard_name": f"{compass}ward_sea_water_velocity"},
        )
        for name, compass, each in (("uo", "east", u), ("vo", "north", v))
    }
    axes = {"x": ("x", x[0, 0], {"units": way.length}), "y": ("y", y[0, :, 0], {"units": way.length})}
    return xarray.Dataset(
        variables, axes | {"time": ("time", t, {"units": f"{way.time} since 1950-1-1"})}
    ), way.options()


def _netcdf(engine):
    def writer(folder, way):
        data, options = dataset(folder, way)
        data.to_netcdf(path := folder / "a.nc", engine=engine, encoding={"uo": {"_FillValue": -9e33}})
        return path, options

    return writer


FIELDS |= {"netcdf3": _netcdf("scipy"), "netcdf4": _netcdf("h5netcdf")}


@writes(FIELDS)
def npz(folder, way):
    x, y, u, v, mask, t = Convention(way.length, flip=way.flip).field()
    np.savez_compressed(path := folder / "a.npz", x=x[0], y=y[0], u=u, v=v, mask=mask[0], t=t)
    return path, way.options(False)


@writes(FIELDS)
def hdf5_group_for_each_frame(folder, way):
    x, y, u, v, mask, t = Convention(way.length, flip=way.flip).field()
    with h5py.File(path := folder / "a.h5", "w") as file:
        file["x"], file["y"], file["mask"] = x[0, 0], y[0, :, 0], mask[0]
        for i in range(FRAMES):
            file[f"step{4 * i}/velocity"] = np.dstack([u[i], v[i]])
            file[f"step{4 * i}"].attrs["time"] = t[i]
    return path, way.options(False)


@writes(FIELDS)
def masked_arrays(_, way):
    x, y, u, v, mask, t = Convention(way.length, flip=way.flip).field()
    return {
        "x": x,
        "y": y,
        "u": np.ma.array(u, mask=mask),
        "v": np.ma.array(v, mask=mask),
        "t": t,
    }, way.options(False)
