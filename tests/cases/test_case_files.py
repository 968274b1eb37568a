"""Case files and values as people save and type them."""

import pytest

import tonertu_fenicsx as tt
from tonertu_fenicsx import surfaces
from tonertu_fenicsx.cases.files import parse_value


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["my case é.TOML", "case.toml.txt"])
def test_a_case_as_people_save_it(tmp_path, encoding, name):
    text = '# größe\n[geometry]\nfile = "scans\\\\é 1.stl"\n[model]\nD = 2.5\n'
    (tmp_path / "scans").mkdir()
    (tmp_path / "scans" / "é 1.stl").touch()
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    expected = {"geometry": {"file": str(tmp_path / "scans" / "é 1.stl")}, "model": {"D": 2.5}}
    assert tt.load_case(tmp_path / name).tables == expected


def test_a_legacy_code_page_is_named_as_the_cause(tmp_path):
    (tmp_path / "case.toml").write_bytes('[geometry]\nfile = "é.stl"'.encode("cp1252"))
    with pytest.raises(tt.InputError, match=r"line 2.*UTF-8"):
        tt.load_case(tmp_path / "case.toml")


def test_values_on_the_command_line():
    texts = ["5", ".5", "true", "random", "[-y/100, atan2(x, y), 0]", '["a", 1]', "0.25 * (x > 0)"]
    expected = [5, 0.5, True, "random", ["-y/100", "atan2(x, y)", 0], ["a", 1], "0.25 * (x > 0)"]
    assert [parse_value(text) for text in texts] == expected


def test_a_cached_mesh_is_the_one_that_would_be_made(tmp_path, monkeypatch):
    monkeypatch.setenv("TONERTU_CACHE", str(tmp_path))
    case, made = (
        tt.load_case("obstacle", {"geometry.size": 20}),
        surfaces.load_surface("obstacle", radius=30, size=20),
    )
    for damage in (False, True, False):
        surface = case.surface()
        assert (surface.points == made.points).all()
        assert (surface.periodic, surface.size) == (made.periodic, 20)
        (cached,) = tmp_path.glob("mesh-*.npz")
        if damage:
            cached.write_bytes(cached.read_bytes()[:999])
    assert case.changed({"geometry.radius": 20}).surface().area > made.area + 1000
