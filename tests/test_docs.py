"""The examples, and the code in the README and the guides, run as they are written."""

import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from common import ROOT, execute, slow
from nbclient import NotebookClient

import tonertu_fenicsx as tt
from tonertu_fenicsx.cases.schema import TABLES
from tonertu_fenicsx.cli.parser import build_parser

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = [f"docs/{name}.md" for name in ("tutorial", "tracks-tutorial", "commands", "validation")]
# The commands of these install, need a cluster, or take hours.
NOT_FOLLOWED = ("CONTRIBUTING", "architecture", "clusters", "install", "performance")
FOLLOWED = [str(page.relative_to(ROOT)) for page in PAGES if page.stem not in NOT_FOLLOWED]
COMMANDS = build_parser()._subparsers._group_actions[0].choices


def blocks_of(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_an_example_draws_its_pictures(tmp_path, example):
    execute([sys.executable, example], cwd=tmp_path)
    pictures = re.findall(r'"([\w-]+\.png)"', example.read_text())
    assert pictures
    assert all((tmp_path / name).stat().st_size > 10_000 for name in pictures)


@pytest.mark.parametrize("page", [page if page in QUICK else slow(page) for page in FOLLOWED])
def test_a_page_can_be_followed_from_top_to_bottom(tmp_path, page):
    """A block that begins with a file's name is saved there. Blocks that set up the package are skipped."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in blocks_of(page):
        if re.match(r"# \w+\.(toml|py)\n", code):
            (tmp_path / code.splitlines()[0].removeprefix("# ")).write_text(code)
        elif language == "python":
            execute([sys.executable, "-c", code], cwd=tmp_path)
        elif language == "sh" and not code.startswith(("make ", "source ")):
            execute(["bash", "-e", "-c", code], cwd=tmp_path, env=environment)
    # A fit's pictures are inside its report.
    assert any(tmp_path.rglob("report.html" if page == "docs/fitting.md" else "*.png"))
    for picture in re.findall(r"images/gallery/([\w.-]+)", (ROOT / page).read_text()):
        assert (tmp_path / picture).stat().st_size > 5000


@pytest.mark.slow
def test_the_notebook_runs_twice_in_one_kernel_and_shows_everything_inline(tmp_path):
    notebook = nbformat.read(ROOT / "examples/cell.ipynb", 4)
    once = [cell for cell in notebook.cells if cell.cell_type == "code"]
    notebook.cells = [*once, *(nbformat.v4.new_code_cell(cell.source) for cell in once)]
    environment = {name: value for name, value in os.environ.items() if name != "DISPLAY"}
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute(env=environment)
    for cell in notebook.cells:
        shown = [output.get("data", {}) for output in cell.outputs]
        drawn = len(re.findall(r"tt\.plot\w*\(", cell.source)) if "ax=" not in cell.source else 1
        assert sum("image/png" in content for content in shown) == drawn
        assert not any(output.get("name") == "stderr" for output in cell.outputs)
        assert "Warning" not in str(cell.outputs)
        assert all(len(content.get("text/plain", "")) < 1500 for content in shown)
        if ".run(" in cell.source:
            assert sum('<progress value="1.000"' in content.get("text/html", "") for content in shown) == 1


def test_the_references_name_every_key_option_and_function():
    for table in TABLES.values():
        for name in table.kinds():
            assert f"`{name.removesuffix('_')}`" in (ROOT / "docs/case-file.md").read_text()
    commands = (ROOT / "docs/commands.md").read_text()
    for name, parser in COMMANDS.items():
        for word in [name, *re.findall(r"--[a-z-]+", parser.format_usage())]:
            assert word in commands
    listed = re.findall(r"^\.\. auto\w+:: (\w+)(?:\(\))?$", (ROOT / "docs/reference.rst").read_text(), re.M)
    assert sorted(listed) == tt.__all__


def test_the_quick_tests_run_every_command():
    typed = "".join(code for page in QUICK for language, code in blocks_of(page) if language == "sh")
    assert set(re.findall(r"tonertu (\w+)", typed)) == set(COMMANDS)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
