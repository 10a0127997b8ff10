"""Tables of back-azimuth harmonics, and those that only anisotropic inversions use."""

from sqlalchemy.orm import Mapped, mapped_column

from rfdb.archive.schema.base import Base, Id, refers_to


class Harmonic(Base):
    __tablename__ = "harmonic"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    component: Mapped[str]
    gauss_a: Mapped[float | None]
    term: Mapped[str]
    moveout_slowness_s_km: Mapped[float | None]
    n_traces: Mapped[int]
    n_bins: Mapped[int]
    max_gap_deg: Mapped[float]
    coverage: Mapped[float]
    warning: Mapped[str | None]
    start_s: Mapped[float]
    dt_s: Mapped[float]
    samples: Mapped[list[float]]
    standard_errors: Mapped[list[float] | None]


class AnisoInversion(Base):
    __tablename__ = "aniso_inversion"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    gauss_a: Mapped[float]
    n_traces: Mapped[int]
    n_bins: Mapped[int]
    max_gap_deg: Mapped[float]
    isotropic_misfit: Mapped[float]
    p_value: Mapped[float | None]
    significant: Mapped[bool]
    azimuthal_fit_percent: Mapped[float]
    draws: Mapped[list[float]]
    """The bootstrap's models, as (draw, layer, parameter)."""


class AnisoLayer(Base):
    """The anisotropy of a layer. Layers that were held isotropic have no row."""

    __tablename__ = "aniso_layer"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    layer: Mapped[int] = mapped_column(primary_key=True)
    aniso_percent: Mapped[float]
    aniso_std_percent: Mapped[float]
    trend_deg: Mapped[float | None]
    plunge_deg: Mapped[float | None]
    mean_trend_deg: Mapped[float]
    mean_plunge_deg: Mapped[float]
    axis_spread_deg: Mapped[float]
    azimuthal_percent: Mapped[float]
    azimuthal_turn_deg: Mapped[float]
    p_value: Mapped[float]
    misfit_without: Mapped[float]
    significant: Mapped[bool]
    resolved: Mapped[bool]


class DippingLayer(Base):
    """The dip of a layer's top. Layers whose top was held flat have no row."""

    __tablename__ = "dipping_layer"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    layer: Mapped[int] = mapped_column(primary_key=True)
    top_strike_deg: Mapped[float | None]
    top_dip_deg: Mapped[float]
    top_spread_deg: Mapped[float]


class AnisoFit(Base):
    __tablename__ = "aniso_fit"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    component: Mapped[str]
    back_azimuth_deg: Mapped[float]
    slowness_s_km: Mapped[float]
    n_traces: Mapped[int]
    correlation: Mapped[float]
    start_s: Mapped[float]
    dt_s: Mapped[float]
    observed: Mapped[list[float]]
    predicted: Mapped[list[float]]


class FastAxis(Base):
    __tablename__ = "fast_axis"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    top_km: Mapped[float] = mapped_column(primary_key=True)
    bottom_km: Mapped[float]
    to_half_space: Mapped[bool]
    aniso_percent: Mapped[float]
    trend_deg: Mapped[float | None]
    plunge_deg: Mapped[float | None]
    horizontal_percent: Mapped[float]
    horizontal_std_percent: Mapped[float]
    fast_axis_deg: Mapped[float | None]
    fast_axis_spread_deg: Mapped[float | None]
    resolved: Mapped[bool]
