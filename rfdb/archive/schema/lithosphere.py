"""What S receiver functions, ML-κ stacks and joint inversions add to the other results."""

from sqlalchemy.orm import Mapped, mapped_column

from rfdb.archive.schema.base import Base, Id, refers_to


class SrfSearch(Base):
    """The grid search of one record."""

    __tablename__ = "srf_search"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    signal_to_noise: Mapped[float]
    late_rms: Mapped[float]
    angles_deg: Mapped[list[float]]
    window_lengths_s: Mapped[list[float]]
    direct: Mapped[list[float]]
    """L at time zero; the angle varies fastest."""
    correlations: Mapped[list[float]]


class SrfRank(Base):
    __tablename__ = "srf_rank"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    rf_id: Mapped[int] = refers_to("receiver_function", owned=True, primary_key=True, index=True)
    rank: Mapped[int]
    rmse: Mapped[float]
    in_stack: Mapped[bool]
    stack_correlation: Mapped[float | None]


class StackPicks(Base):
    """What a station's S stack shows."""

    __tablename__ = "stack_picks"

    id: Mapped[Id]
    result_id: Mapped[int] = refers_to("result", owned=True, index=True)
    gauss_a: Mapped[float | None]
    n_traces: Mapped[int]
    consistency: Mapped[float | None]
    moho_km: Mapped[float | None]
    moho_std_km: Mapped[float | None]
    moho_time_s: Mapped[float | None]
    moho_amplitude: Mapped[float | None]
    mld_km: Mapped[float | None]
    mld_std_km: Mapped[float | None]
    mld_time_s: Mapped[float | None]
    mld_amplitude: Mapped[float | None]
    lab_km: Mapped[float | None]
    lab_std_km: Mapped[float | None]
    lab_time_s: Mapped[float | None]
    lab_amplitude: Mapped[float | None]
    side_lobe_ratio: Mapped[float | None]
    side_lobes: Mapped[list[float]]
    """The modelled response of the crust alone, on the stack's time axis."""
    warning: Mapped[str | None]


class LidSurface(Base):
    """ML-κ's second search; the first is an `HkSurface`."""

    __tablename__ = "lid_surface"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    depth_km: Mapped[list[float]]
    vp_vs: Mapped[list[float]]
    amplitude: Mapped[list[float]]
    """Depth varies fastest."""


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
