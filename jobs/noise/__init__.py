"""Correlations of ambient noise, and the velocities of the surface waves in them."""

from rfdb.plugin import Family, Method, Plot, ReportFigure, Suggestion, View

_IMPORTED = """
    SELECT NULL AS station_id FROM core.imported_stack
    WHERE experiment_id = %(experiment_id)s LIMIT 1
"""
_FILES_OF_CORRELATIONS = """
    SELECT unnest(file_ids) FROM core.imported_stack
    WHERE experiment_id = %(experiment_id)s AND EXISTS (SELECT FROM chosen WHERE job_id IS NULL)
"""
_PAIRS = "network1 station1 network2 station2"

FAMILY = Family(
    "noise",
    __name__,
    methods=[
        Method(
            "correlate",
            "_correlate:Correlate",
            "correlations",
            further_views=["noise_days"],
            warning_tables=["partial_stack", "correlation"],
            report=[ReportFigure("correlations", "Correlations of noise", "array")],
            imported=_IMPORTED,
            works_on="continuous recordings of two or more stations, with their positions",
        ),
        Method(
            "ftan",
            "_ftan:Ftan",
            "noise_measurements",
            further_views=["path_velocities", "noise_references", "noise_agreement"],
            warning_tables=["noise_curve", "path_velocity"],
            report=[
                ReportFigure("noise-curves", "Dispersion curves from noise", "array"),
                ReportFigure("ftan", "The picks of one pair", "array"),
            ],
            works_on="continuous recordings, or correlations of noise in SAC",
        ),
    ],
    views=[
        View(
            "correlations",
            f"{_PAIRS} components",
            long_columns="samples",
            writers={"sac": "_exports:sac_files"},
            has_imports=True,
            imported_files=_FILES_OF_CORRELATIONS,
        ),
        View("noise_days", "network station day"),
        View("noise_measurements", f"wave type {_PAIRS} period_s"),
        View("noise_references", "wave period_s"),
        View("noise_agreement", "wave type period_s station1 station2"),
    ],
    plots=[
        Plot("correlations", "_figures:section", "--wave --period", aliases=["correlate"]),
        Plot("correlation-history", "_figures:history", "--wave --period", aliases=["noise-days"]),
        Plot("ftan", "_figures:image", "--wave", aliases=["noise-measurements"]),
        Plot("noise-curves", "_figures:curves", aliases=["noise-references"]),
    ],
    rejections="core.noise_rejection",
    checks="_checks:stations",
    suggestions=[
        Suggestion(
            "ftan", "velocities of surface waves, from noise", ["continuous", "correlations"]
        ),
        Suggestion(
            "noise", "those, their maps and a 3-D model of Vs", ["continuous", "correlations"]
        ),
    ],
)
