import re
import shlex
import subprocess
import sys

import pytest
import typer

from rfdb.cli.main import _shared_options_first, app
from tests.helpers import ROOT
from tests.recordings import Site, write_array

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("examples/*/README.md")]
SITES = [Site("QB07"), Site("QB08", 45.05, 10.3)]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(), re.S)


def commands(page):
    """The arguments of each rfdb command, but for synopses."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    words = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("rfdb ")]
    return [
        own
        for own in words
        if not any(re.match(r"\[|[A-Z]{3,}(\.\.\.|\|.*)$|EXPERIMENT", w) for w in own)
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_and_their_options_exist(page):
    for arguments in map(_shared_options_first, commands(page)):
        command = typer.main.get_command(app)
        while arguments[0].startswith("--"):
            arguments = arguments[2:]
        while hasattr(command, "commands"):
            command, arguments = command.commands[arguments[0]], arguments[1:]
        known = {name for option in command.params for name in option.opts + option.secondary_opts}
        assert {word for word in arguments if re.fullmatch("--?[a-z-]+", word)} <= known


@pytest.mark.study
def test_the_tutorial_and_the_ten_queries_run(lab):
    write_array(lab.folder / "my-data", SITES)
    for arguments in commands(ROOT / "docs/tutorial.md"):
        if arguments[0] != "fetch":
            lab.rfdb(*arguments)
    assert (lab.folder / "section.pdf").read_bytes().startswith(b"%PDF")
    assert len((lab.folder / "moho.csv").read_text().splitlines()) == 3
    assert len(list(lab.folder.glob("report/stations/*.html"))) == 2
    n_rows = [len(lab.sql(query)) for query in blocks(ROOT / "docs/schema.md", "sql")]
    assert (len(n_rows), n_rows[2], n_rows[4], n_rows[5], n_rows[9]) == (10, 1, 4, 2, 6)


@pytest.mark.study
def test_the_notebook_example_runs(lab):
    write_array(lab.folder / "my-data", SITES)
    (lab.folder / "my-archive").symlink_to(lab.archive.folder)
    (example,) = blocks(ROOT / "docs/python.md", "python")
    printed = subprocess.check_output([sys.executable, "-c", example], cwd=lab.folder, text=True)
    assert all(part in printed for part in ("QB08", "4 Trace(s) in Stream", "xarray.Dataset"))


@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("receiver-functions", "thickness_km=35.0, vp_vs=1.75"),
        ("inversion", "1.5"),
        ("lithosphere", "24.0"),
    ],
)
def test_the_last_python_example_of_a_page_runs(page, printed, capsys):
    *_, example = blocks(ROOT / f"docs/{page}.md", "python")
    exec(example, {})
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / (target or page.name)).read_text()
        headings = [
            re.sub(r"[^\w ]", "", h).lower().replace(" ", "-")
            for h in re.findall("^#+ (.*)", text, re.M)
        ]
        assert not anchor or anchor.replace("-", "") in [h.replace("-", "") for h in headings]
