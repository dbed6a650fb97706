"""The rules of the layout that import-linter cannot hold."""

import graphlib
import re
import subprocess
import sys
from collections import Counter

import click
import grimp
import pytest

from ebthub.cli import main
from tests.support.commands import ebthub
from tests.support.documents import ROOT

PACKAGE = ROOT / "ebthub"


def test_no_folder_has_more_than_20_modules():
    assert max(Counter(path.parent for path in PACKAGE.rglob("*.py")).values()) <= 20


def test_there_is_no_import_circle():
    graph = grimp.build_graph("ebthub", cache_dir=None)
    graphlib.TopologicalSorter(
        {each: graph.find_modules_directly_imported_by(each) for each in graph.modules}
    ).prepare()


def test_every_package_is_installed():
    listed = set(re.findall(r"^    (ebthub[\w.]*)$", (ROOT / "setup.cfg").read_text(), re.M))
    assert listed == {".".join(path.parent.relative_to(ROOT).parts) for path in PACKAGE.rglob("__init__.py")}


def test_nothing_in_the_package_is_a_link():
    assert [path for path in PACKAGE.rglob("*") if path.is_symlink()] == []


@pytest.mark.parametrize("market", ["ontario", "naesb", "rgma", "isone"])
def test_at_most_three_files_outside_a_market_name_it(market):
    files = [path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".html", ".j2")]
    outside = [path for path in files if not {market, "migrations"} & set(path.relative_to(PACKAGE).parts)]
    naming = [path.name for path in outside if market in path.read_text().lower()]
    assert len(naming) <= 3, naming


def test_help_loads_no_server():
    script = "import sys; from ebthub.cli import main; main(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "click" in loaded and not {"twisted", "sqlalchemy", "pydantic"} & set(loaded)


def test_no_line_of_help_is_cut_short():
    context = click.Context(main)
    for name in ("", *main.list_commands(context)):
        listed = ebthub(*name.split(), "--help").stdout.partition("Commands:" if name else "For spokes:")[2]
        assert "..." not in listed, name


def test_a_shell_completes_commands(tmp_path):
    (script := tmp_path / "completion").write_text(ebthub("completion", "bash").stdout)
    words = "COMP_WORDS=(ebthub archive ver); COMP_CWORD=2"
    typed = f". {script}; {words}; _ebthub_completion ebthub; echo ${{COMPREPLY[@]}}"
    path = {"PATH": f"{sys.prefix}/bin:/usr/bin:/bin"}
    assert subprocess.run(["bash", "-c", typed], env=path, capture_output=True, text=True).stdout == "verify\n"
