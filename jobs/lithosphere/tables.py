"""Tables that only S receiver functions and ML-κ stacks use. They share others with P."""

from sqlalchemy.orm import Mapped

from rfdb.archive.schema.base import Base, refers_to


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


class LidSurface(Base):
    """The second grid search of ML-κ, for the LAB. The first is stored as an `HkSurface`."""

    __tablename__ = "lid_surface"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    depth_km: Mapped[list[float]]
    vp_vs: Mapped[list[float]]
    amplitude: Mapped[list[float]]
    """Depth varies fastest."""
