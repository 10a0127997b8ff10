import pytest

from tests.helpers import rfdb


@pytest.mark.study
def test_the_demo_finds_the_truth(tmp_path):
    run = rfdb("demo", cwd=tmp_path)
    rows = [line.split() for line in run.stdout.splitlines() if line.startswith("SYN")]
    assert len(rows) == 32
    for _, *numbers, grade in rows[:16]:
        true_km, found_km, low_km, high_km, *ratios, true_cover_km, cover_km = map(float, numbers)
        assert found_km == pytest.approx(true_km, abs=1)
        assert (low_km < true_km < high_km, grade) == (True, "good")
        assert ratios[1] == pytest.approx(ratios[0], abs=0.03)
        assert cover_km == pytest.approx(true_cover_km, abs=0.25)
    on_sediment = {row[0] for row in rows[:16] if float(row[7])}
    assert len(on_sediment) == 3
    for code, true_km, hk_km, _, _, ccp_km, true_ratio, hk_ratio, _, _, vs_km, *_ in rows[16:]:
        assert float(ccp_km) == pytest.approx(float(true_km), abs=2)
        if code in on_sediment:
            continue
        assert float(vs_km) == pytest.approx(float(true_km), abs=3)
        assert float(hk_km) == pytest.approx(float(true_km), abs=0.7)
        assert float(hk_ratio) == pytest.approx(float(true_ratio), abs=0.025)
    assert (tmp_path / "rfdb-demo/figures/synthetic-vs-section.png").exists()
    rows = [line.split() for line in run.stdout.splitlines() if "% at" in line]
    assert len(rows) == 6
    for _, _, true_km_s, found_km_s, *_, found_percent, _, _, found_axis in rows:
        assert float(found_km_s) == pytest.approx(float(true_km_s), abs=0.03)
        assert float(found_percent) == pytest.approx(1.5, abs=0.4)
        assert float(found_axis.rstrip("°")) == pytest.approx(60, abs=12)
    upper, lower = (
        line.split() for line in run.stdout.splitlines() if line.startswith(("upper", "lower"))
    )
    assert (upper[-2:], lower[-2:]) == (["no", "no"], ["yes", "yes"])
    assert float(lower[5]) == pytest.approx(8, abs=1.5)
    assert [float(a) for a in lower[8].replace("°", "").split("/")] == pytest.approx(
        [120, 25], abs=6
    )
    assert (tmp_path / "rfdb-demo/figures/synthetic-aniso-stereonets.png").exists()
    west, inside, east = (
        float(line.split()[-2])
        for line in run.stdout.splitlines()
        if line.startswith(("west of", "in the slab", "east of"))
    )
    assert inside > 1 + max(west, east)
    assert (tmp_path / "rfdb-demo/figures/synthetic-migrate.png").exists()
    rows = [
        line.split() for line in run.stdout.splitlines() if line.startswith(("rayleigh", "love"))
    ]
    assert len(rows) == 6
    assert all(float(row[4]) == pytest.approx(float(row[3]), rel=0.005) for row in rows)
