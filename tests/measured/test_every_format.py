"""One flow comes back from every format, in any unit, clock and direction of y; damaged files are refused."""

import gzip
import os
import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from common import slow
from writers import FIELDS, METRES, SECONDS, STARTS, TRACKS, Convention, saved, velocity

import tonertu_fenicsx as tt
from tonertu_fenicsx.inputs.settings import DataSettings
from tonertu_fenicsx.measured.files import read_recordings

SQUARE = tt.Case(
    {
        "geometry": {"name": "channel", "length": 100, "width": 100, "size": 12},
        "units": {"length": "m", "time": "s"},
    }
)
WRITERS = TRACKS | FIELDS
SEEDS = range(int(os.environ.get("TONERTU_TEST_CASES", 2)))


def flow(data, folder, **options):
    return tt.flow(SQUARE, data, folder / "flow", quiet=True, blur=8, **options)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("plain") for _ in range(2)]
    return [
        flow(WRITERS[name](folder, Convention())[0], folder)
        for name, folder in zip(("long_table", "field_table"), folders, strict=True)
    ]


def test_the_plain_tables_give_the_flow_that_they_were_made_from(plain):
    tracks, field = plain
    assert tracks.info["data"]["figures"]["mean_velocity"] == pytest.approx(
        np.mean(velocity(*STARTS.T, 0), axis=1)
    )
    x, y, _ = field.surface.points.T
    inner = (x > -15) & (np.maximum(x, np.abs(y)) < 35)
    assert field.fields(4)[1][inner, :2] == pytest.approx(np.transpose(velocity(x, y, 2))[inner], abs=0.01)
    assert np.isnan(field.fields(4)[1][x < -34]).all()


@pytest.mark.parametrize("seed", [seed if seed == 0 else slow(seed) for seed in SEEDS])
@pytest.mark.parametrize("name", WRITERS)
def test_a_random_case_of_each_format_gives_the_same_flow(tmp_path, plain, name, seed):
    random = np.random.default_rng([seed, *name.encode()])
    way = Convention(
        str(random.choice(list(METRES))), str(random.choice(list(SECONDS))), int(random.choice([1, -1]))
    )
    (folder := tmp_path / "data").mkdir()
    data, options = WRITERS[name](folder, way)
    run, expected = flow(data, tmp_path, **options), plain[name in FIELDS]
    assert run.times == pytest.approx(expected.times)
    for ours, theirs in zip(run.fields(3), expected.fields(3), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


COUNTED = (
    "gz bz2 xz zip_of_animals tar_with_a_file_for_each_frame idtrackerai_hdf5 trex xlsx icy_xls "
    "trackmate_xml trackmate_tracks_xml matlab_structures netcdf_trajectories davis insight tecplot_blocks "
    "pivlab_mat matlab_in_hdf5 netcdf3 netcdf4 npz"
)


@pytest.mark.slow
@pytest.mark.parametrize("name", COUNTED.split())
def test_a_cut_off_file_is_named_and_refused(tmp_path, name):
    (folder := tmp_path / "data").mkdir()
    path, options = WRITERS[name](folder, Convention())
    file = min(path.iterdir()) if path.is_dir() else path
    whole = file.read_bytes()
    for share in (0.3, 0.8):
        file.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(tt.InputError, match=f"{file.name}.*cut off or damaged") as refusal:
            flow(path, tmp_path, **options)
        assert len(str(refusal.value).replace(str(tmp_path), "")) < 300
    assert not (tmp_path / "flow").exists()


def _swollen(folder, name):
    """A small file that unpacks to 8 MB."""
    zeros, path = np.zeros((2, 500_000)), folder / name
    if name == "a.csv.gz":
        path.write_bytes(gzip.compress(b"id,t,x,y\n" + b"1,2,3,4\n" * 10**6))
    elif name == "a.zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.csv", b"1,2,3,4\n" * 10**6)
    else:
        np.savez_compressed(path, x=zeros[0], y=zeros[1])
    return path


@pytest.mark.parametrize("name", ["a.csv.gz", "a.zip", "a.npz"])
def test_the_limit_on_bytes_holds_after_unpacking(tmp_path, monkeypatch, name):
    monkeypatch.setattr("tonertu_fenicsx.measured.rows.MAX_BYTES", 2**20)
    path = _swollen(tmp_path, name)
    assert path.stat().st_size < 2**17
    with pytest.raises(tt.InputError, match=f"{name}.*unpacked, are over the limit"):
        read_recordings(path, DataSettings())


@pytest.mark.slow
def test_what_declares_too_much_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for key in "xyuv":
            file.create_dataset(key, (10**6, 10**6), "f8", chunks=(64, 64), compression="gzip")
    with gzip.open(tmp_path / "a.gz", "wb", 1) as file:
        for _ in range(21):
            file.write(b"1,2,3,4\n" * 10**6)
    repeats = saved(tmp_path / "a.dat", 'VARIABLES="x","y","u","v"\nZONE I=9\n99999999999*1.0\n')
    nested = b"id,t,x,y\n"
    for _ in range(5):
        nested = gzip.compress(nested)
    (tmp_path / "b.gz").write_bytes(nested)
    for path, words in (("a.h5", "limit"), ("a.gz", "limit"), (repeats.name, "limit"), ("b.gz", "deep")):
        with pytest.raises(tt.InputError, match=f"{path}.*{words}"):
            read_recordings(tmp_path / path, DataSettings())


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.pickle", "a.h5"])
def test_nothing_is_unpickled(tmp_path, name):
    trap, path = np.array([Trap(tmp_path / "sprung")] * 2), tmp_path / name
    if name == "a.h5":
        with h5py.File(path, "w") as file:
            file.create_group("df_with_missing").attrs.update(
                pandas_type=b"frame_table", info=np.void(pickle.dumps(trap))
            )
    else:
        {"a.npy": np.save, "a.npz": np.savez, "a.pickle": lambda p, v: p.write_bytes(pickle.dumps(v))}[name](
            path, trap
        )
    with pytest.raises(tt.InputError, match=f"{name}.*pickle"):
        flow(path, tmp_path)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.slow
def test_sheets_and_layers_are_asked_for(tmp_path, plain):
    import pandas as pd

    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        for name, way in (("control", Convention(flip=-1)), ("treated", Convention())):
            way.headed().to_excel(book, sheet_name=name, index=False)
    with pytest.raises(tt.InputError, match="sheet='control'"):
        flow(path, tmp_path)
    np.testing.assert_allclose(
        flow(path, tmp_path, sheet="treated").fields()[1], plain[0].fields()[1], atol=1e-9
    )
    data = WRITERS["dataset"](tmp_path, Convention())[0]
    with pytest.raises(tt.InputError, match="'depth'"):
        flow(data.isel(depth=[0, 0]), tmp_path / "deep")
    scipy.io.savemat(tmp_path / "a.mat", {"remark": "none", "gain": np.ones(7)})
    with pytest.raises(tt.InputError, match=r"a\.mat.*position"):
        flow(tmp_path / "a.mat", tmp_path / "other")


@pytest.mark.parametrize("start", ["", "/", "../" * 20])
def test_no_name_in_an_archive_leads_out_of_its_folder(tmp_path, start):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(f"{start}{tmp_path}/outside.csv", Convention().headed().to_csv(index=False))
    (rows,) = read_recordings(tmp_path / "a.zip", DataSettings())
    assert len(rows.labels) == len(STARTS)
    assert not (tmp_path / "outside.csv").exists()
