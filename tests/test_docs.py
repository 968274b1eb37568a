"""The examples, and the code in the README and the guides, run as they are written."""

import os
import re
import sys
from pathlib import Path

import pytest
from common import ROOT, execute

import tonertu_fenicsx as tt
from tonertu_fenicsx.cases.schema import TABLES
from tonertu_fenicsx.cli.parser import build_parser

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_an_example_draws_its_pictures(tmp_path, example):
    execute([sys.executable, example], cwd=tmp_path)
    pictures = re.findall(r'"([\w-]+\.png)"', example.read_text())
    assert pictures
    assert all((tmp_path / name).stat().st_size > 10_000 for name in pictures)


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("accuracy", "own-flock", "your-file")),
        *(
            pytest.param(f"docs/{name}.md", marks=pytest.mark.slow)
            for name in ("tutorial", "tracks-tutorial")
        ),
    ],
)
def test_a_page_can_be_followed_from_top_to_bottom(tmp_path, page):
    """A block that begins with a file's name is saved there. Blocks that set up the package are skipped."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        if re.match(r"# \w+\.(toml|py)\n", code):
            (tmp_path / code.splitlines()[0].removeprefix("# ")).write_text(code)
        elif language == "python":
            execute([sys.executable, "-c", code], cwd=tmp_path)
        elif language == "sh" and not code.startswith(("make ", "source ")):
            execute(["bash", "-e", "-c", code], cwd=tmp_path, env=environment)
    assert any(tmp_path.rglob("*.png"))


def test_the_references_name_every_key_option_and_function():
    for table in TABLES.values():
        for name in table.kinds():
            assert f"`{name.removesuffix('_')}`" in (ROOT / "docs/case-file.md").read_text()
    commands = (ROOT / "docs/commands.md").read_text()
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        for word in [name, *re.findall(r"--[a-z-]+", parser.format_usage())]:
            assert word in commands
    for name in tt.__all__:
        assert re.search(rf"\b{name}\b", (ROOT / "docs/python.md").read_text())
        assert getattr(tt, name).__doc__


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
