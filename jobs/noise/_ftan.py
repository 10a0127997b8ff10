"""Kind `ftan`: one job, since the array as a whole chooses each pair's branch."""

from collections import Counter
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import sqlalchemy as sa
from pydantic import AfterValidator, Field

from rfdb._noise.picking import REASONS, Curve, PickingSettings, Verdict
from rfdb._noise.survey import SHIFTS_DEG, WAVES, Survey
from rfdb.archive._paths import path_columns
from rfdb.archive.bulk import fetch
from rfdb.archive.schema.measurements import PathVelocity
from rfdb.archive.store import FileStore
from rfdb.errors import Rejected
from rfdb.forward.dispersion import Wave
from rfdb.numerics import Bools
from rfdb.parameters import OneOrMore, Positive, distinct
from rfdb.queue.kinds import AcrossExperiments, Kind, Loaded, Outcome, Scope, Unit

from ._stored import CHOSEN_IMPORTS, StoredArray, StoredPair, read_array
from .tables import _NoiseCurve, _NoiseReference

_ROUND_PERIODS_S = np.round(
    np.outer(10.0 ** np.arange(-3, 3), (1, 1.2, 1.4, 1.6, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8)).ravel(), 6
)
_WORDS = np.array(["", *(REASONS[verdict][0] for verdict in list(Verdict)[1:])], object)
_CURRENT = "SELECT id FROM core.result WHERE order_id = %(order_id)s AND superseded_at IS NULL"

_Points = tuple[tuple[Positive, Annotated[float, Field(gt=0.04, lt=6)]], ...]


class FtanParameters(AcrossExperiments, PickingSettings):
    periods_s: (
        Annotated[OneOrMore[Positive], Field(max_length=200), AfterValidator(distinct)] | None
    ) = None
    """The periods that are measured. Default: round ones, as far as any pair gives a velocity."""
    wave: Annotated[OneOrMore[Wave], AfterValidator(distinct)] = ("love", "rayleigh")
    """Rayleigh waves are measured on ZZ, or else on RR, and Love waves on TT."""
    reference: _Points | None = Field(None, min_length=2)
    """[period, phase velocity] pairs that settle the 2π branch. Default: the array's own curve."""
    love_reference: _Points | None = Field(None, min_length=2)
    """As `reference`, which is that of Rayleigh waves."""
    phase_shift_deg: Literal[0, 90, 180, 270] | None = None
    """Of imports: 0 for correlations C, 90 for Green's functions -dC/dt. Default: estimated."""
    correlate_label: str | None = None
    """The correlate order to use. Default: the one with this order's label, or else `default`."""


@dataclass(frozen=True)
class _Inputs:
    experiment_id: int
    array: StoredArray


class Ftan(Kind[FtanParameters, _Inputs]):
    """Rayleigh and Love phase and group velocity between stations, from correlations of noise."""

    version = 1
    needs = ("correlate",)
    unit_name = "array"
    input_names = ("correlations", "imported correlations", "the stations")
    parameters = FtanParameters

    def _has_imports_for(self, connection: sa.Connection, experiment_id: int, kind: str) -> bool:
        query = """SELECT 1 AS found FROM core.imported_correlation
                   WHERE experiment_id = %(id)s LIMIT 1"""
        return bool(fetch(connection, query, id=experiment_id))

    def plan(self, scope: Scope[FtanParameters]) -> str:
        return f"""
            SELECT NULL AS station_id, NULL AS event_id, concat(computed, '|', imported, '|',
                CASE WHEN NOT %(has_all_stations)s THEN %(station_ids)s::bigint[] END) AS inputs
            FROM (SELECT
                (SELECT fingerprint FROM core.result r JOIN core.noise_span s ON s.result_id = r.id
                 WHERE order_id = %(correlate_order_id)s AND part = '' AND superseded_at IS NULL),
                (SELECT sum(hashtextextended((network1, station1, network2, station2, lat1, lon1,
                                              lat2, lon2, components, digest)::text, 0))
                 FROM core.imported_stack WHERE {CHOSEN_IMPORTS})) own (computed, imported)
            WHERE computed IS NOT NULL OR imported IS NOT NULL
        """

    def load(
        self,
        connection: sa.Connection,
        store: FileStore,
        scope: Scope[FtanParameters],
        units: list[Unit],
    ) -> list[Loaded[_Inputs]]:
        array = read_array(connection, scope.values)
        rows = [row for pair in array.pairs for row in pair.rows]
        sources = {
            "result": sorted({row.result_id for row in rows if row.result_id}),
            "file": sorted({file_id for row in rows for file_id in row.file_ids}),
        }
        return [Loaded(_Inputs(scope.experiment_id, array), sources)]

    def compute(self, parameters: FtanParameters, inputs: _Inputs) -> Outcome:
        array = inputs.array
        survey = _survey(parameters, array)
        waves = [wave for wave in survey.waves if wave in parameters.wave]
        if not waves:
            raise Rejected("components", "no correlation has the components of that wave", "wave")
        notes = {wave: _note_on_shift(parameters, survey, wave) for wave in waves}
        lattice_s = survey.period_s
        in_reach = (lattice_s[0] <= _ROUND_PERIODS_S) & (lattice_s[-1] >= _ROUND_PERIODS_S)
        period_s = np.array(parameters.periods_s or _ROUND_PERIODS_S[in_reach], float)
        measured = []
        for own in array.pairs:
            for wave in waves:
                if own.pair and own.pair.components_of(wave):
                    found = survey.measure(own.pair, wave)
                    stated = (row.warning for row in own.rows)
                    warning = next(filter(None, (found.warning, notes[wave], *stated)), None)
                    measured.append((own, wave, found.curve.at(period_s), warning))
        is_kept = np.any([curve.group.verdicts == 0 for _, _, curve, _ in measured], axis=0)
        has_any = is_kept.any()
        is_kept |= bool(parameters.periods_s) or not has_any

        curves = [_unplaced_row(own) for own in array.pairs if not own.pair]
        paths = []
        for own, wave, curve, warning in measured:
            curves.append(_curve_row(own, wave, curve, is_kept) | {"warning": warning})
            shared = {"experiment_id": inputs.experiment_id, "wave": wave, "warning": warning}
            paths += [shared | row for row in _path_rows(own, curve)]
        references = [_reference_row(survey, wave) for wave in waves]
        rows = {_NoiseCurve: curves, _NoiseReference: references, PathVelocity: paths}
        if has_any:
            return Outcome(rows)
        causes = Counter((row["step"], row["reason"], row["parameter"]) for row in curves)
        step, reason, parameter = causes.most_common(1)[0][0]
        return Outcome(rows, Rejected(step, f"no pair gave a velocity; mostly {reason}", parameter))

    def remarks(self, connection: sa.Connection, order_id: int) -> list[str]:
        rows = fetch(
            connection,
            f"""SELECT wave, reason, parameter, count(*) AS n, count(warning) AS n_warned,
                       max(warning) AS warning
                FROM core.noise_curve WHERE result_id IN ({_CURRENT})
                GROUP BY 1, 2, 3 ORDER BY wave DESC, reason IS NOT NULL, n DESC, reason""",
            order_id=order_id,
        )
        remarks = []
        for row in rows:
            governed = f" (parameter {row.parameter})" if row.parameter else ""
            outcome = f"rejected: {row.reason}{governed}" if row.reason else "measured"
            if row.n_warned and not row.reason:
                outcome += f"; {row.n_warned:,} have a warning, such as: {row.warning}"
            remarks.append(f"{row.n:>7,} pairs of {row.wave.capitalize()} waves {outcome}")
        query = f"SELECT note FROM core.noise_reference WHERE result_id IN ({_CURRENT}) ORDER BY 1"
        notes = [row.note for row in fetch(connection, query, order_id=order_id) if row.note]
        ((n_common, n_differing),) = fetch(
            connection,
            f"""SELECT count(*), count(*) FILTER (WHERE disagrees) AS n FROM public.noise_agreement
                WHERE job_id IN (SELECT job_id FROM core.result WHERE id IN ({_CURRENT}))""",
            order_id=order_id,
        )
        if n_common:
            remarks.append(
                f"{n_common:>7,} values are also known from earthquakes or a table, and "
                f"{n_differing:,} disagree; see the view noise_agreement"
            )
        return remarks + [f"{'':>7} {note}" for note in notes]


def _survey(parameters: FtanParameters, array: StoredArray) -> Survey:
    if not array.placed:
        reason = "no pair has two positions; ingest StationXML or a table of the stations"
        raise Rejected("position", reason)
    shifts_deg: tuple[int, ...] = SHIFTS_DEG
    if parameters.phase_shift_deg is not None:
        shifts_deg = (parameters.phase_shift_deg,)
    if any(own.first.result_id for own in array.pairs):
        if parameters.phase_shift_deg:
            reason = "computed correlations have no shift; put the imports in another experiment"
            raise Rejected("phase shift", reason, "phase_shift_deg")
        shifts_deg = ()
    curves = zip(WAVES, (parameters.reference, parameters.love_reference), strict=True)
    given = {wave: np.transpose(sorted(points)) for wave, points in curves if points}
    return Survey(array.placed, parameters, array.faults_in_time(), given, shifts_deg)


def _note_on_shift(parameters: FtanParameters, survey: Survey, wave: str) -> str | None:
    """Programs differ in the sign of the horizontals, so that alone needs no warning."""
    shift_deg = survey.waves[wave].shift_deg
    if parameters.phase_shift_deg is not None or shift_deg in (0, 180 * (wave == "love")):
        return None
    return (
        f"the phases are {shift_deg}° later than those of correlations, as in Green's functions, "
        f"and were corrected; confirm it with phase_shift_deg={shift_deg}, or set that to 0"
    )


def _pair_columns(own: StoredPair) -> dict[str, Any]:
    names = ("network1", "station1", "network2", "station2", "distance_km")
    return {name: getattr(own.first, name) for name in names}


def _curve_row(own: StoredPair, wave: str, curve: Curve, is_kept: Bools) -> dict[str, Any]:
    row = _pair_columns(own) | {
        "wave": wave,
        "components": own.pair and own.pair.components_of(wave),
        "period_s": curve.period_s[is_kept],
        "snr": curve.snr[is_kept],
        **dict.fromkeys(("step", "reason", "parameter")),
    }
    for name, velocities in (("phase", curve.phase), ("group", curve.group)):
        row[f"{name}_km_s"] = velocities.km_s[is_kept]
        row[f"{name}_std_km_s"] = velocities.std_km_s[is_kept]
        row[f"{name}_reasons"] = _WORDS[velocities.verdicts[is_kept]].tolist()
    verdicts = curve.group.verdicts[is_kept]
    if verdicts.all():
        # The later verdicts are given to periods that have a signal, and so tell more.
        telling = verdicts[verdicts > Verdict.TOO_CLOSE]
        counts = np.bincount(telling if len(telling) else verdicts, minlength=2)
        verdict = Verdict(int(counts[1:].argmax()) + 1)
        reason, parameter = REASONS[verdict]
        if (wave, parameter) == ("love", "reference"):
            parameter = "love_reference"
        row |= {"step": verdict.name.lower().replace("_", " "), "reason": reason}
        row["parameter"] = parameter
    return row


def _unplaced_row(own: StoredPair) -> dict[str, Any]:
    numbers = ("period_s", "snr", "phase_km_s", "phase_std_km_s", "group_km_s", "group_std_km_s")
    return _pair_columns(own) | {
        "wave": "love" if len(own.rows) == 1 and own.first.components == "TT" else "rayleigh",
        "components": own.first.components,
        **dict.fromkeys(numbers, np.empty(0)),
        "phase_reasons": [],
        "group_reasons": [],
        "warning": None,
        "parameter": None,
        "step": "position",
        "reason": "the stations lack two different positions; ingest StationXML or a table of them",
    }


def _path_rows(own: StoredPair, curve: Curve) -> list[dict[str, Any]]:
    assert own.first.ends, "only pairs with positions are measured"
    first, second = sorted(
        zip((own.first.station1, own.first.station2), own.first.ends, strict=True)
    )
    path = path_columns(first[1], second[1]) | {"station1": first[0], "station2": second[0]}
    return [
        path
        | {"type": name, "period_s": float(curve.period_s[i]), "n_events": 1}
        | {"velocity_km_s": float(values.km_s[i]), "std_km_s": float(values.std_km_s[i])}
        for name, values in (("phase", curve.phase), ("group", curve.group))
        for i in np.flatnonzero(values.verdicts == Verdict.ACCEPTED)
    ]


def _reference_row(survey: Survey, wave: str) -> dict[str, Any]:
    own = survey.waves[wave]
    reference, lighting = own.reference, own.lighting
    is_known = np.isfinite(reference.phase_km_s) | np.isfinite(reference.guide.group_km_s)
    has_sector = np.isfinite(lighting.half_width_rad) & is_known
    columns = {
        "period_s": reference.period_s,
        "phase_km_s": reference.phase_km_s,
        "group_km_s": reference.guide.group_km_s,
        "spread": reference.spread,
        "axis_deg": np.where(has_sector, np.degrees(lighting.axis_rad), np.nan),
        "half_width_deg": np.where(has_sector, np.degrees(lighting.half_width_rad), np.nan),
    }
    notes = []
    if has_sector.any():
        shortest_s, longest_s = reference.period_s[has_sector][[0, -1]]
        notes.append(
            f"at {shortest_s:.2g}-{longest_s:.3g} s, {wave.capitalize()} waves come from a narrow "
            "sector, and paths across it are rejected; see the view noise_references"
        )
    if wave == "love" and own.shift_deg == 180:
        notes.append("TT has the opposite sign, as some programs write it, and was turned over")
    known = {name: values[is_known] for name, values in columns.items()}
    return known | {"wave": wave, "note": "; ".join(notes) or None}
