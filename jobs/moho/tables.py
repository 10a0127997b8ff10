"""This family's tables. The comments in `views.sql` say what the columns mean."""

from sqlalchemy.orm import Mapped

from rfdb.archive.schema.base import Base, Id, refers_to


class _StationResponse(Base):
    """One slowness group of a station."""

    __tablename__ = "station_response"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    source: Mapped[str]
    component: Mapped[str]
    gauss_a: Mapped[float]
    slowness_s_km: Mapped[float]
    n_traces: Mapped[int]
    start_s: Mapped[float]
    dt_s: Mapped[float]
    samples: Mapped[list[float]]
    standard_errors: Mapped[list[float] | None]
    pulse: Mapped[list[float]]
    warning: Mapped[str | None]


class _MohoEvidence(Base):
    """A station's own fit. Arrays of two dimensions are stored row by row."""

    __tablename__ = "moho_evidence"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    likelihood: Mapped[list[float]]
    cover_layers: Mapped[list[float]]
    has_ice: Mapped[bool]
    scale: Mapped[float]
    tilt_km_s: Mapped[float]
    cover_std_km: Mapped[float]
    interfaces: Mapped[list[float]]
    ps_significance: Mapped[float]
    multiples_significance: Mapped[float]
    modelled: Mapped[list[float]]
    """The best model's response for each group, on the time axis of that group."""
    n_traces: Mapped[int]
    amplitude_vp_km_s: Mapped[float | None]
    sensor_fault: Mapped[str | None]


class _Moho(Base):
    __tablename__ = "moho"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    grade: Mapped[str]
    reason: Mapped[str]
    moho_km: Mapped[float | None]
    moho_low_km: Mapped[float | None]
    moho_high_km: Mapped[float | None]
    vp_vs: Mapped[float | None]
    vp_vs_std: Mapped[float | None]
    ps_delay_s: Mapped[float | None]
    single_grade: Mapped[str]
    single_moho_km: Mapped[float | None]
    single_low_km: Mapped[float | None]
    single_high_km: Mapped[float | None]
    sediment_km: Mapped[float | None]
    sediment_std_km: Mapped[float | None]
    sediment_vs_km_s: Mapped[float | None]
    sediment_delay_s: Mapped[float | None]
    ice_km: Mapped[float | None]
    n_traces: Mapped[int]
    n_neighbours: Mapped[int]
    tie_probability: Mapped[float | None]
    assumed_vp_km_s: Mapped[float]
    vp_km_s: Mapped[float]
    vp_std_km_s: Mapped[float]
    depth_probabilities: Mapped[list[float] | None]
    """At the depths of the likelihood's grid, with the neighbours' help and for the assumed Vp."""
