"""What the demo writes, orders, compares and draws."""

from collections.abc import Iterator
from pathlib import Path

from rfdb.archive import Archive
from rfdb.archive.queries import Selection, Table
from rfdb.demo import _noise, anisotropy, array, comparison, lithosphere, mantle, surface
from rfdb.plot import PlotOptions, plot
from rfdb.queue.requests import Request, build_requests

# Far shorter than the defaults, so that the demo stays quick.
_SHORT_INVERSION = ("n_iterations=40", "n_appraisal_steps=700")
_SURFACE_WAVES = ("dispersion.periods_s=20,30,40,50,60,80",)
_FIGURES = {
    array.EXPERIMENT: "stations events moho stack crust ccp vs-section",
    surface.EXPERIMENT: (
        "dispersion dispersion-image paths phase-map phase-errors phase-profile checkerboard "
        "vs-slices vs-grid-section"
    ),
    _noise.EXPERIMENT: "correlations ftan noise-curves",
    anisotropy.EXPERIMENT: "harmonics aniso-fit aniso-profile aniso-stereonets",
    mantle.EXPERIMENT: "residuals tomography tomography-section",
}
_FIGURES_OF_ONE_STATION = "prf hk invert-vs convergence marginals"
_FIGURES_IN_THE_BASIN = {"moho": "moho-evidence", "dereverberated": "dereverberated"}


def write_data(folder: Path) -> None:
    """Each experiment's files go into a folder of its name."""
    array.write_array(folder / array.EXPERIMENT)
    surface.write_surface_array(folder / surface.EXPERIMENT)
    _noise.write_data(folder / _noise.EXPERIMENT)
    anisotropy.write_anisotropic_station(folder / anisotropy.EXPERIMENT)
    lithosphere.write_data(folder / lithosphere.EXPERIMENT)
    mantle.write_residuals(folder / mantle.EXPERIMENT)


def requests() -> dict[str, list[Request]]:
    """The orders of each experiment."""
    crust = f"[[0, {array.CRUST_VP_KM_S}, {array.CRUST_VP_KM_S / 1.75:.3f}]]"
    section = [f"ccp.model={crust}", "ccp.max_depth_km=80", "ccp.remove_sediment=true"]
    return {
        array.EXPERIMENT: build_requests("crust", None, section)
        + build_requests("invert-vs", None, _SHORT_INVERSION),
        surface.EXPERIMENT: build_requests("checkerboard", None, _SURFACE_WAVES)
        + build_requests("invert-maps", None, ["node_stride=2"]),
        _noise.EXPERIMENT: build_requests("ftan"),
        anisotropy.EXPERIMENT: build_requests("harmonics")
        + build_requests("invert-aniso", None, anisotropy.SETTINGS),
        lithosphere.EXPERIMENT: lithosphere.requests(),
        mantle.EXPERIMENT: build_requests("tomography"),
    }


def comparisons(archive: Archive) -> Iterator[str | Table]:
    """Sentences, and tables of the truth beside the results."""
    yield "The synthetic crust beside what `moho` found (depths in km below the station):"
    mohos = comparison._compare_mohos(archive, array.synthetic_stations())
    yield Table(list(comparison._MOHO_COLUMNS), iter(mohos))
    yield "The same by other methods. H-κ is misled by the sediment:"
    rows = comparison.compare(archive, array.synthetic_stations())
    yield Table(list(comparison.COLUMNS), iter(rows))
    yield "The synthetic Rayleigh waves at the centre of the second array:"
    yield Table(list(comparison.MAP_COLUMNS), iter(comparison.compare_maps(archive)))
    yield "Vs under that centre, from the maps:"
    yield Table(list(comparison._VS_COLUMNS), iter(comparison._compare_vs(archive)))
    yield "Phase velocities from two days of synthetic noise:"
    yield Table(list(_noise.COLUMNS), _noise.compare(archive))
    yield "The anisotropic station (axes as trend/plunge):"
    yield Table(list(comparison.LAYER_COLUMNS), iter(comparison.compare_layers(archive)))
    yield "The synthetic lithosphere beside what S receiver functions found (km):"
    yield Table(list(lithosphere.COLUMNS), iter(lithosphere.compare(archive)))
    yield "A slab at 150 km, from teleseismic residuals:"
    yield Table(list(mantle.COLUMNS), iter(mantle.compare(archive)))


def draw(archive: Archive, folder: Path) -> None:
    stations = array.synthetic_stations()
    middle = Selection(array.EXPERIMENT, stations=[stations[len(stations) // 2].code])
    chosen = [(Selection(name), figures) for name, figures in _FIGURES.items()]
    for selection, figures in [*chosen, (middle, _FIGURES_OF_ONE_STATION)]:
        for what in figures.split():
            plot(
                archive, what, selection, folder / f"synthetic-{what}.png", PlotOptions(picks=True)
            )
    deepest = max(stations, key=lambda station: station.sediment_km)
    for what, name in _FIGURES_IN_THE_BASIN.items():
        selection = Selection(array.EXPERIMENT, stations=[deepest.code])
        plot(archive, what, selection, folder / f"synthetic-{name}.png")
    lithosphere.draw(archive, folder)
