"""Two-station dispersion of Rayleigh waves, phase-velocity maps and their resolution."""

from rfdb.plugin import Export, Family, Method, Plot, ReportFigure, Suggestion, View

_IMPORTED = """
    SELECT NULL AS station_id FROM core.path_velocity
    WHERE experiment_id = %(experiment_id)s AND file_id IS NOT NULL LIMIT 1
"""
_FILES_OF_PATHS = """
    SELECT file_id FROM core.path_velocity JOIN chosen USING (path_key)
    WHERE experiment_id = %(experiment_id)s AND file_id IS NOT NULL
"""
_FILES_OF_STATION_CURVES = """
    SELECT file_id FROM core.station_velocity JOIN chosen USING (station_id)
    WHERE experiment_id = %(experiment_id)s
"""

FAMILY = Family(
    "surface_waves",
    __name__,
    methods=[
        Method(
            "dispersion",
            "dispersion:Dispersion",
            "dispersion",
            further_views=["dispersion_measurements"],
            warning_tables=["pair_measurement", "path_velocity"],
            report=[
                ReportFigure("dispersion", "Dispersion curves", "array"),
                ReportFigure("paths", "Paths", "array"),
            ],
            imported=_IMPORTED,
        ),
        Method(
            "phase-map",
            "phase_map:PhaseMaps",
            "phase_maps",
            further_views=["phase_map_fits"],
            report=[
                ReportFigure("phase-map", "Phase maps", "array"),
                ReportFigure("phase-errors", "Errors of a phase map", "array"),
            ],
        ),
        Method(
            "checkerboard",
            "checkerboard:Checkerboard",
            "checkerboards",
            report=[ReportFigure("checkerboard", "Resolution of a phase map", "array")],
        ),
    ],
    views=[
        View(
            "dispersion",
            "station1 station2 path_key period_s",
            long_columns="path_key",
            has_imports=True,
            imported_files=_FILES_OF_PATHS,
        ),
        View("dispersion_measurements", "station1 station2 period_s event_id"),
        View(
            "station_dispersion",
            "period_s network station",
            has_imports=True,
            imported_files=_FILES_OF_STATION_CURVES,
        ),
        View("phase_maps", "period_s", writers={"netcdf": "_exports:maps"}),
        View("phase_map_fits", "period_s"),
        View("checkerboards", "period_s"),
    ],
    plots=[
        Plot("dispersion", "_figures:curves"),
        Plot("dispersion-image", "_figures:image", "--event", aliases=["dispersion-measurements"]),
        Plot("paths", "_figures:paths", "--period"),
        Plot("phase-map", "_figures:maps", "--period", aliases=["phase-maps"]),
        Plot("phase-errors", "_figures:errors", "--period"),
        Plot("phase-profile", "_figures:profile", "--from"),
        Plot("checkerboard", "_figures:checkerboard", "--period", aliases=["checkerboards"]),
    ],
    exports=[
        Export(
            "local-dispersion",
            "phase_maps",
            dict.fromkeys(("csv", "json"), "_exports:curve_at_point"),
            takes_point=True,
        )
    ],
    rejections="core.pair_rejection",
    suggestions=[
        Suggestion(
            "phase-map", "a map of phase velocity for each period", ["paths", "only verticals"]
        )
    ],
)
