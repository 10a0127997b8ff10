import numpy as np
import pytest

from rfdb.archive.receiver_functions import trace_of
from tests import recordings as made
from tests.recordings import SITE, ZNE, Quake

PLACES = [(10, 60), (40, 120), (-10, -30), (55, -150), (-25, 20)]
QUAKES = [Quake(i, *PLACES[i % 5]) for i in range(16)]


def write(lab, name, quakes, channels):
    for quake in quakes:
        stream = made.record(SITE, quake, channels)
        for trace in stream:
            trace.data += np.random.default_rng(quake.number).normal(0, 3, len(trace)).astype("f4")
        made.write_miniseed(lab.folder / name / str(quake.number), stream)
    lab.ingest(lab.folder / name)


def test_prf_takes_the_azimuths_of_each_epoch(lab):
    lab.ingest(
        made.write_stationxml(lab.folder / "s.xml"),
        made.write_quakeml(lab.folder / "e.xml", QUAKES),
    )
    write(lab, "right", QUAKES[:5], ZNE)
    wrong = ZNE | {"BHE": (270, 0)}
    write(lab, "wrong", QUAKES[6:15], wrong)
    lab.run("prf", "use_orient=true")
    findings = lab.column("SELECT finding FROM orientations ORDER BY first_onset")
    assert findings == ["agrees", "channel 2 is reversed"]
    assert "channel 2 is reversed" in lab.rfdb("check").stdout
    lab.rfdb("plot", "orient", "-e", "x", "-o", "azimuths.svg")
    assert "channel 2 is reversed" in (lab.folder / "azimuths.svg").read_text()
    # The waves from due north and south, just before the change, would fit either.
    assert lab.count("rejections WHERE reason ~ 'may have been turned'") == 2
    rows = lab.sql("SELECT * FROM receiver_functions WHERE gauss_a = 2.5 AND component = 'R'")
    assert [trace_of(row).at(np.zeros(1))[0] for row in rows] == pytest.approx(
        [0.45] * 12, abs=0.01
    )

    write(lab, "later", QUAKES[15:], wrong)
    assert lab.recomputed() == {("orient", "AAA", 2), ("prf", "AAA", 1)}

    # A record between the epochs that orient cannot use may be of either.
    start, end = (str(quake.time - 60) for quake in QUAKES[5:7])
    lab.rfdb(
        "review", "reject", "span", "-e", "x", "--station", "AAA", "--start", start, "--end", end
    )
    write(lab, "between", QUAKES[5:6], wrong)
    lab.update()
    steps = lab.sql("SELECT kind, step FROM rejections ORDER BY 1")
    assert steps == [("orient", "review"), *[("prf", "orientation")] * 3]
