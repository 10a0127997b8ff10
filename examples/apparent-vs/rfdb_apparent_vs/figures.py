"""The figure of one station's curve."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from rfdb import Request, new_figure, print_warning

from .stored import ApparentVsRow


def curves(request: Request) -> Iterator[tuple[str, Figure]]:
    for name, rows in request.stations_to_draw(request.rows(ApparentVsRow)).items():
        subject = f"{name}: {rows[0].n_traces} traces, a = {rows[0].gauss_a:g}"
        figure = new_figure(request.title(subject), 3.2, 5.0)
        axes = figure.subplots()
        half_widths_s = [row.half_width_s for row in rows]
        quartiles = [row.vs_low_km_s for row in rows], [row.vs_high_km_s for row in rows]
        axes.fill_between(half_widths_s, *quartiles, color="0.85", lw=0, label="quartiles")
        axes.plot(half_widths_s, [row.vs_km_s for row in rows], "ko-", ms=3, label="median")
        axes.set(xlabel="Half-width of the window (s)", ylabel="Apparent Vs (km/s)", xlim=(0, None))
        axes.legend()
        print_warning(figure, "; ".join(sorted({row.warning for row in rows if row.warning})))
        yield name, figure
