"""Each mistake at the command line gets one line, with its cause and the next step."""

import shlex

import pytest

from tests.helpers import rfdb_here
from tests.recordings import QUAKES, write_array

# A command, its exit status, and a part of its message.
MISTAKES = """
run hk -e nope | 2 | Unknown experiment 'nope'. Choose from: x
run hk -e X | 2 | Did you mean 'x'
run hk | 2 | an experiment
run hkk -e x | 2 | Did you mean 'hk'
run hk -e x -e b | 2 | one experiment
run hk -e x --station ZZZ | 2 | rfdb list stations -e x
run hk -e x --station AAA,BBB | 2 | once for each
run hk -e x --vp_km_s 6 | 2 | --set KEY=VALUE
run hk -e x --set vp_kms=6 | 2 | Did you mean 'vp_km_s'
run hk -e x --set vp_km_s=6300 | 2 | hk.vp_km_s: must be less than
run hk -e x --set vp_km_s=6,3 | 2 | must be a valid number
run hk -e x --set vp_vs=1.6-1.9 | 2 | written with commas
run hk -e x --set weights=1,2 | 2 | hk.weights: needs more values
run hk -e x --set min_fit_percent=50 | 2 | write prf.min_fit_percent
run hk -e x --set prff.gauss_a=1 | 2 | Did you mean 'prf'
run crust -e x --set vp_km_s=6 | 2 | is for: hk.vp_km_s
run crust -e x --set vpp=6 | 2 | rfdb run crust --help
run hk -e x --set prf_label=nope | 2 | rfdb run prf -e x --label nope
run hk -e x --config nope.toml | 2 | Check the path
run hk -e x --set vp_vs_step=0.000001 | 2 | 4,000,000 at most
run mlk -e x --set lab_step_km=0.00001 | 2 | 250,000 at most
run invert-vs -e x --set n_iterations=100000000 | 2 | 2,000,000 models
run invert-aniso -e x --set n_samples=10000000 | 2 | 2,000,000 models
run invert-joint -e x --set n_samples=10000000 | 2 | 2,000,000 models
update -e y | 2 | Unknown experiment
status -e y | 2 | Unknown experiment
ingest nowhere -e x | 2 | does not exist
list crsut | 2 | Did you mean 'crust'
list crust --where moho=3 | 2 | Did you mean 'moho_km'
list crust --where moho_km>=30 | 2 | use `rfdb sql`
list crust --where moho_km=deep | 1 | Check the values
list events --station AAA | 2 | leave out --station
sql 'SELECT * FROM crsut' | 1 | `rfdb list` names the views
jobs show 999 | 2 | no job 999
jobs list --kind hkk | 2 | Did you mean 'hk'
why hk -e x --station ZZZ | 1 | has station ZZZ
plot ccp -e x -o a.bmp | 2 | .png
plot ccp -e x --label z -o a.png | 1 | labels are default
plot ccp -e x --from 1,2 -o a.png | 2 | both --from and --to
plot prf -e x --gauss 7 -o a.png | 2 | Gaussians are
plot prf -e x --start 500 --end 600 -o a.png | 2 | run from -10 to 60 s
plot mlk -e x -o a.png | 1 | Run `rfdb run mlk -e x`
plot tomography -e x -o a.png | 1 | Run `rfdb run tomography -e x`
plot ccp -e x -o d/events.xml/a.png | 1 | Choose another place with -o
export crust -e x -o a.nc | 2 | Choose from: csv (.csv)
export vs-modle -e x -o a.nc | 2 | Did you mean 'vs-model'
export ccp -e x --station AAA -o a.nc | 2 | leave out --station
export prf -e x --dialect rf -o a.csv | 2 | give a folder
export crust -e x -o d/events.xml/a.csv | 1 | Choose another place with -o
report -e x -o d | 2 | holds something else
report -e x -o d/events.xml/r | 1 | Choose another place with -o
db backup d/events.xml/b | 1 | Check the path
forward dispersion m.csv --periods 1:1000:0.001 | 2 | Take a larger step
"""


@pytest.fixture(scope="module")
def done(module_lab):
    module_lab.ingest(write_array(module_lab.folder / "d", quakes=QUAKES[:2]))
    module_lab.run("crust")
    (module_lab.folder / "m.csv").write_text("thickness_km,vp_km_s,vs_km_s\n35,6,3.5\n0,8,4.5\n")
    return module_lab


@pytest.mark.parametrize("mistake", MISTAKES.strip().splitlines())
def test_a_mistake_gets_one_line(done, mistake):
    command, status, message = mistake.split(" | ")
    run = done.rfdb(*shlex.split(command), status=int(status))
    assert message in run.stderr
    assert len(run.stderr.splitlines()) == 1
    assert not run.stdout


def test_an_empty_list_says_why(done):
    assert "has station ZZZ" in done.rfdb("list", "crust", "--station", "ZZZ").stderr
    assert "rfdb run mlk -e x" in done.rfdb("list", "mlk", "-e", "x").stderr


def test_an_archive_that_cannot_be_opened(done, tmp_path):
    said = rfdb_here("--archive", done.folder / "m.csv", "status", status=1).stderr
    assert "Choose another folder with --archive" in said
    nowhere = {"RFDB_DATABASE_URL": f"postgresql://me:secret@/db?host={tmp_path}"}
    said = rfdb_here("--archive", tmp_path, "status", env=nowhere, status=1).stderr
    assert ("Cannot reach the database" in said, "secret" in said) == (True, False)


def test_outdated_orders_are_named_by_runs_plots_and_exports(array):
    array.run("hk")
    said = array.rfdb("run", "prf", "-e", "x", "--set", "gauss_a=2").stderr
    assert f"Not up to date: hk. Run `rfdb --archive {array.archive.folder} update -e x`" in said
    for command, name in (("export", "crust.csv"), ("plot", "crust.png")):
        arguments = (command, "crust", "-e", "x", "-o", array.folder / name)
        assert "Not up to date: hk" in array.rfdb(*arguments).stderr
    array.update()
    assert "Not up to date" not in array.rfdb(*arguments).stderr
