"""This family's tables: one search for each seed, and the inversions that pool them.

Arrays of models are stored row by row. Anisotropic inversions use these tables too.
"""

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY
from sqlalchemy.orm import Mapped, mapped_column

from rfdb.archive.schema.base import Base, Id, refers_to


class Search(Base):
    __tablename__ = "search"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    seed: Mapped[int]
    chain_log_weights: Mapped[list[float]]
    chains: Mapped[list[float]]
    """Samples of the posterior, as (chain, sample, parameter)."""


class SearchIteration(Base):
    __tablename__ = "search_iteration"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    iteration: Mapped[int] = mapped_column(primary_key=True)
    models: Mapped[list[float]]
    misfits: Mapped[list[float]]
    parents: Mapped[list[int]]


class Inversion(Base):
    __tablename__ = "inversion"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    n_models: Mapped[int]
    n_failed: Mapped[int]
    best_misfit: Mapped[float]
    fit_correlation: Mapped[float]
    moho_km: Mapped[float]
    moho_std_km: Mapped[float]
    moho_low_km: Mapped[float]
    moho_high_km: Mapped[float]
    r_hat: Mapped[float]
    mantle_layer: Mapped[int]
    parameter_names: Mapped[list[str]]
    lower_bounds: Mapped[list[float]] = mapped_column(ARRAY(sa.Double))
    upper_bounds: Mapped[list[float]] = mapped_column(ARRAY(sa.Double))
    warning: Mapped[str | None]
    ess: Mapped[float | None]
    note: Mapped[str | None]


class InversionSearch(Base):
    __tablename__ = "inversion_search"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    search_id: Mapped[int] = refers_to("result", primary_key=True, index=True)


class InversionProfile(Base):
    __tablename__ = "inversion_profile"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    depth_km: Mapped[float] = mapped_column(primary_key=True)
    vs_mean_km_s: Mapped[float]
    vs_std_km_s: Mapped[float]
    vs_low_km_s: Mapped[float]
    vs_high_km_s: Mapped[float]
    vs_best_km_s: Mapped[float]
    vs_mean_of_best_km_s: Mapped[float]
    vs_spread_of_best_km_s: Mapped[float]
    interface_probability: Mapped[float | None]


class InversionLayer(Base):
    __tablename__ = "inversion_layer"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    layer: Mapped[int] = mapped_column(primary_key=True)
    top_km: Mapped[float]
    top_std_km: Mapped[float]
    thickness_km: Mapped[float]
    thickness_std_km: Mapped[float]
    vs_km_s: Mapped[float]
    vs_std_km_s: Mapped[float]
    vs_top_km_s: Mapped[float]
    vs_bottom_km_s: Mapped[float]
    vp_vs: Mapped[float]
    vp_vs_std: Mapped[float]
    density_top_g_cm3: Mapped[float | None]
    density_bottom_g_cm3: Mapped[float | None]
    q_s: Mapped[float | None]


class InversionFit(Base):
    __tablename__ = "inversion_fit"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    gauss_a: Mapped[float]
    slowness_s_km: Mapped[float]
    n_traces: Mapped[int]
    correlation: Mapped[float]
    start_s: Mapped[float]
    dt_s: Mapped[float]
    observed: Mapped[list[float]]
    predicted: Mapped[list[float]]


class JointInversion(Base):
    __tablename__ = "joint_inversion"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    lab_km: Mapped[float]
    lab_std_km: Mapped[float]
    lab_low_km: Mapped[float]
    lab_high_km: Mapped[float]
    lab_drop_percent: Mapped[float]
    lab_drop_std_percent: Mapped[float]
    dispersion_source: Mapped[str | None]


class JointTerm(Base):
    __tablename__ = "joint_term"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    term: Mapped[str] = mapped_column(primary_key=True)
    weight: Mapped[float]
    misfit: Mapped[float]


class JointFit(Base):
    """Data other than P receiver functions, beside the best model's prediction."""

    __tablename__ = "joint_fit"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    term: Mapped[str]
    wave: Mapped[str | None]
    slowness_s_km: Mapped[float | None]
    n_traces: Mapped[int | None]
    axis_s: Mapped[list[float] | None]
    observed: Mapped[list[float]]
    errors: Mapped[list[float] | None]
    predicted: Mapped[list[float]]
