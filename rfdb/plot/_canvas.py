"""A canvas for PNG that sets each text once. Many figures have the same labels and numbers."""

# Matplotlib's Agg backend has no annotations.
# mypy: allow-untyped-calls

from functools import lru_cache
from typing import Any, cast

import numpy as np
from matplotlib.backend_bases import GraphicsContextBase
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.font_manager import FontProperties
from numpy.typing import NDArray

_MOST_TEXTS = 1024
# Width, height and descent.
_Size = tuple[float, float, float]


@lru_cache(_MOST_TEXTS)
def _size_px(text: str, font: FontProperties, dpi: float) -> _Size:
    return cast(_Size, RendererAgg(1, 1, dpi).get_text_width_height_descent(text, font, False))


@lru_cache(_MOST_TEXTS)
def _image_of(
    text: str, font: FontProperties, dpi: float, colour: tuple[float, ...], is_upright: bool
) -> tuple[NDArray[np.uint8], int]:
    """Its pixels from the bottom row up, and the margin around its baseline."""
    margin_px = int(1.5 * font.get_size_in_points() * dpi / 72) + 1
    length_px = int(_size_px(text, font, dpi)[0]) + 2 * margin_px
    renderer = RendererAgg(length_px, 2 * margin_px, dpi)
    pen = renderer.new_gc()
    pen.set_foreground(colour)  # type: ignore[arg-type]
    renderer.draw_text(pen, margin_px, margin_px, text, font, 0)
    pixels = np.rot90(np.asarray(renderer.buffer_rgba()), int(is_upright))
    return pixels[::-1].copy(), margin_px


class _Renderer(RendererAgg):
    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> _Size:
        if ismath:
            return cast(_Size, super().get_text_width_height_descent(s, prop, ismath))
        return _size_px(s, prop.copy(), self.dpi)

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if ismath or angle not in (0, 90) or gc.get_alpha() != 1:
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        pixels, margin_px = _image_of(s, prop.copy(), self.dpi, tuple(gc.get_rgb()), angle == 90)
        # A text's y counts from the top, and an image's from the bottom.
        self.draw_image(gc, round(x) - margin_px, round(self.height - y) - margin_px, pixels)


class Canvas(FigureCanvasAgg):
    renderer: RendererAgg

    def get_renderer(self) -> RendererAgg:
        size = (*self.get_width_height(physical=True), self.figure.dpi)
        last = vars(self).get("renderer")
        if last is None or (last.width, last.height, last.dpi) != size:
            self.renderer = _Renderer(*size)
        return self.renderer
