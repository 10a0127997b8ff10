"""The quick way of saving a figure gives the picture that Matplotlib's own way does."""

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import ndimage

from rfdb.jobs.p_waves._drawing.hk import draw_surface
from rfdb.jobs.p_waves._rows import Surface
from rfdb.plot import style


def busy_figure():
    figure = style.new_figure("Ågj, κ = 1.75 ± 0.02", 4)
    left, right = figure.subplots(1, 2, sharey=True)
    mesh = left.pcolormesh([0, 2e7, 4e7], [1, 2, 3], np.eye(3))
    figure.colorbar(mesh, label="Amplitude\n(two lines)")
    left.set(xlabel="Time (s)", ylabel="Depth (km)", title="Left")
    right.plot([0.001, 0.002], [1, 3], label="jump")
    right.legend()
    right.text(0.0012, 2, "slanted", rotation=30)
    right.text(0.0015, 1, "white on black", color="w", backgroundcolor="k")
    right.text(0.0019, 2, "cut off by the frame", clip_on=True)
    style.print_warning(figure, "it is only a test")
    return figure


def test_it_differs_from_matplotlibs_by_less_than_a_pixel(tmp_path):
    with style.house_style():
        style.save(busy_figure(), tmp_path / "own.png", 150)
        plain = busy_figure()
        plain.set_dpi(150)
        plain.savefig(tmp_path / "plain.png", dpi=150, pad_inches=0.08)
    own, plain = (imread(tmp_path / f"{name}.png")[..., :3] for name in ("own", "plain"))
    assert own.shape == plain.shape
    assert own.mean() == pytest.approx(plain.mean(), abs=1e-3)
    # Texts are put on whole pixels, so the pictures are blurred first.
    assert np.abs(ndimage.gaussian_filter(own - plain, (3, 3, 0))).max() < 0.1


def test_a_cell_of_the_hk_surface_is_centred_on_its_node(tmp_path):
    amplitude = np.zeros((5, 7))
    amplitude[1, 4] = 1
    surface = Surface(np.linspace(30, 36, 7), np.linspace(1.6, 2, 5), amplitude)
    axes = style.new_figure("", 3).subplots()
    draw_surface(axes, surface, None, (None, None))
    axes.figure.savefig(tmp_path / "hk.png", dpi=axes.figure.dpi, bbox_inches=None)
    red = imread(tmp_path / "hk.png")[::-1, :, 0]
    points = [(33.55, 1.655), (34.45, 1.745), (33.45, 1.7), (34.55, 1.7), (34, 1.645), (34, 1.755)]
    is_dark = [red[int(y), int(x)] < 0.5 for x, y in axes.transData.transform(points)]
    assert is_dark == [True, True, False, False, False, False]


def test_a_figure_can_be_changed_and_saved_again(tmp_path):
    figure = style.new_figure("", 3)
    axes, dpi = figure.subplots(), figure.dpi
    style.save(figure, tmp_path / "first.svg", 50)
    axes.set_xticks([0.25], ["a quarter"])
    style.save(figure, tmp_path / "second.svg", 50)
    assert ("a quarter" in (tmp_path / "second.svg").read_text(), figure.dpi) == (True, dpi)
