"""The classes that declare a family of methods. `docs/extending.md` shows how they are used.

A declaration is plain data. It names code as "module:name", relative to the family's package, and
that code is imported only when it is needed. So a declaration should import only this module.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

TRACE_FLAGS = "--gauss --start --end"
"""The options of `rfdb plot` that a figure of traces usually takes."""
LINE_FLAGS = "--from --half-width"
"""The options of `rfdb plot` that a section along a line usually takes."""


@dataclass(frozen=True)
class ReportFigure:
    """The place of a figure in the report.

    Args:
        plot: The name of a `Plot`.
        title: The heading above it.
        page: "station" draws it on the page of each station that has a result. "array" draws it
            once, on the page of maps and sections.
        only_at: SQL that limits a station figure to some stations. It selects `label` and
            `station_id`, and may use the experiment's name as `%(experiment)s`.
    """

    plot: str
    title: str
    page: Literal["station", "array"] = "station"
    only_at: str | None = None


@dataclass(frozen=True)
class Method:
    """One kind of job, and where its results are seen.

    Args:
        name: The name that users give to `rfdb run`.
        kind: A reference to its subclass of `Kind`.
        view: The view that the name stands for in `list`, `export` and `why`.
        selected_by: A column and its value, if other kinds have rows in the same view.
        further_views: The other views that it fills.
        warning_tables: Its tables that have a column `warning`. Run summaries and the report
            count the results that have a warning in any of them.
        report: Its figures in the report, in order.
        imported: SQL for imported data that the report shows in the same way as its results.
            It selects a `station_id` for them, which may be NULL, and may use `%(experiment_id)s`.
        works_on: A few words on the data that it needs. They are shown if it finds none.
    """

    name: str
    kind: str
    view: str
    _: KW_ONLY
    selected_by: tuple[str, str] | None = None
    further_views: Sequence[str] = ()
    warning_tables: Sequence[str] = ()
    report: Sequence[ReportFigure] = ()
    imported: str | None = None
    works_on: str = "data of another sort"


@dataclass(frozen=True)
class StationTable:
    """A table on each station's page of the report.

    Args:
        title: The heading above it.
        columns: The view's columns to show, separated by spaces.
    """

    title: str
    columns: str


@dataclass(frozen=True)
class View:
    """A view of schema `public` that the family's `views.sql` creates.

    Args:
        name: The view's name.
        order: The columns that sort its rows within an experiment and label, separated by spaces.
        long_columns: Columns that `rfdb list` prints only as CSV or JSON, separated by spaces.
        writers: For each file format other than a table, a reference to a function that takes
            an `ExportRequest`.
        station_table: Its table on each station's page of the report.
        overview: By heading, the columns that the report's list of stations shows.
        has_imports: Some rows were imported. They have no job, and are shown under every label.
        imported_files: SQL that selects the `file_id` behind imported rows, for `rfdb why`. It may
            use `%(experiment_id)s`, and the ids of the selected rows in the table `chosen`.
        has_unlisted_stations: Its rows may name stations that the view `stations` lacks.
        part_of: A view that has its rows and others. It is named if this one is empty.
    """

    name: str
    order: str = "network station"
    _: KW_ONLY
    long_columns: str = ""
    writers: Mapping[str, str] = field(default_factory=dict)
    station_table: StationTable | None = None
    overview: Mapping[str, str] = field(default_factory=dict)
    has_imports: bool = False
    imported_files: str | None = None
    has_unlisted_stations: bool = False
    part_of: str | None = None


@dataclass(frozen=True)
class Plot:
    """A figure that `rfdb plot` draws.

    Args:
        name: The name that users give.
        draw: A reference to a function that takes a `Request`. It yields a Matplotlib figure
            with each station's name, or one figure with the name "all".
        flags: The options of `rfdb plot` that have an effect on it, separated by spaces.
        aliases: Other names for it, such as those of its views.
        is_listed: False hides it from help and completion, if it only chooses among other figures.
    """

    name: str
    draw: str
    flags: str = ""
    _: KW_ONLY
    aliases: Sequence[str] = ()
    is_listed: bool = True


@dataclass(frozen=True)
class Export:
    """Something that `rfdb export` writes, other than a view with the view's own writers.

    Args:
        name: The name that users give. A kind's name changes how that kind is exported.
        view: The view that it is made from.
        writers: For each file format, a reference to a function that takes an `ExportRequest`.
        kind: The kind whose rows it uses, if several kinds share the view.
        has_rows: The view's rows can also be written as CSV, JSON or GeoJSON under this name.
        takes_point: It needs `--at LAT,LON`.
    """

    name: str
    view: str
    writers: Mapping[str, str] = field(default_factory=dict)
    _: KW_ONLY
    kind: str | None = None
    has_rows: bool = False
    takes_point: bool = False


@dataclass(frozen=True)
class Suggestion:
    """A command that `ingest` and `fetch` suggest while an experiment has no orders.

    Args:
        target: A kind or recipe.
        outcome: A few words on what it gives.
        data: It is suggested if the experiment has any of these.
    """

    target: str
    outcome: str
    data: Sequence[
        Literal[
            "horizontals",
            "only verticals",
            "p imports",
            "s imports",
            "curves",
            "paths",
            "times",
            "continuous",
            "correlations",
        ]
    ]


@dataclass(frozen=True)
class Family:
    """Related methods in one package. It registers in the entry-point group `rfdb.families`.

    These files in the package are found by their names, and each is optional: `tables.py`,
    `views.sql`, `checks.sql`, `recipes/NAME.toml` and `migrations/NNNN_NAME.py`.

    Args:
        name: A short name of lower-case letters, digits and underscores.
        package: The package that holds it; write `__name__`.
        methods: Its kinds of job, in the order of the report.
        views: Its views.
        plots: Its figures.
        exports: What it exports besides its views.
        stands_on: The families whose views or tables its own SQL uses.
        formats: File formats that it adds, each with its suffixes.
        rejections: A view in schema `core` whose rows are added to the view `rejections`.
        checks: A reference to a function for `rfdb check`, for what `checks.sql` cannot find. It
            takes a connection and an experiment's name, and yields `Finding`s.
        suggestions: Commands to suggest for new data.
    """

    name: str
    package: str
    _: KW_ONLY
    methods: Sequence[Method] = ()
    views: Sequence[View] = ()
    plots: Sequence[Plot] = ()
    exports: Sequence[Export] = ()
    stands_on: Sequence[str] = ()
    formats: Mapping[str, Sequence[str]] = field(default_factory=dict)
    rejections: str | None = None
    checks: str | None = None
    suggestions: Sequence[Suggestion] = ()
