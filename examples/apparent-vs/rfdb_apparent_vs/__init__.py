"""Apparent Vs from receiver functions, as a family of methods for rfdb."""

from rfdb.plugin import Family, Method, Plot, ReportFigure, StationTable, View

FAMILY = Family(
    "apparent_vs",
    __name__,
    methods=[
        Method(
            "apparent-vs",
            "kind:ApparentVs",
            "apparent_vs",
            warning_tables=["apparent_vs"],
            report=[ReportFigure("apparent-vs", "Apparent Vs")],
        )
    ],
    views=[
        View(
            "apparent_vs",
            "network station half_width_s",
            writers={"netcdf": "exports:curves"},
            station_table=StationTable(
                "Apparent Vs", "label half_width_s vs_km_s n_traces warning"
            ),
        )
    ],
    plots=[Plot("apparent-vs", "figures:curves")],
)
