import numpy as np
import pytest

from rfdb.receiver.orientation import compare_with_metadata, find_epochs


def observe(sensors, n_each=15, seed=0, back_azimuths=(0, 360), outliers=0.1):
    """What pairs of channels at these azimuths see of motion away from each earthquake."""
    rng = np.random.default_rng(seed)
    axes = np.radians(np.repeat(sensors, n_each, axis=0))
    back_azimuth = rng.uniform(*back_azimuths, len(axes))
    scatter = np.where(rng.random(len(axes)) < outliers, 120, 5) * rng.normal(size=len(axes))
    first, second = np.cos(np.radians(back_azimuth + 180 + scatter) - axes.T)
    return back_azimuth, np.degrees(np.arctan2(second, first))


@pytest.mark.parametrize(
    ("sensor", "finding"),
    [
        ((3, 93), "agrees"),
        ((320, 50), "turned by -"),
        ((180, 270), "turned by 180°, or the vertical is reversed"),
        ((180, 90), "channel 1 is reversed"),
        ((0, 270), "channel 2 is reversed"),
        ((90, 0), "the channels are swapped"),
        ((40, 310), "turned, and one channel is reversed"),
    ],
)
def test_a_change_is_found_and_named(sensor, finding):
    before, after = find_epochs(*observe([(70, 160), sensor]))
    assert 11 <= before.last < 15 <= after.first <= 18
    assert abs((after.azimuth_deg - sensor[0] + 180) % 360 - 180) < 5
    assert after.handedness_is_known
    assert compare_with_metadata(after, (0, 90), 10).startswith(finding)


def test_outliers_make_no_epoch_and_errors_are_honest():
    scores = []
    for seed in range(200):
        (epoch,) = find_epochs(*observe([(359, 89)], 40, seed))
        scores.append(((epoch.azimuth_deg + 181) % 360 - 180) / epoch.std_deg)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.1


def test_earthquakes_in_one_direction_cannot_show_a_reversed_channel():
    (epoch,) = find_epochs(*observe([(0, 90)], back_azimuths=(130, 133), outliers=0))
    assert (epoch.handedness, epoch.handedness_is_known) == (1, False)


def test_random_motion_gives_no_epoch():
    found = [find_epochs(*observe([(0, 90)], 30, seed, outliers=1)) for seed in range(100)]
    assert sum(map(bool, found)) <= 5
