"""The family's table. After changing it, draft a migration as `docs/extending.md` describes."""

from sqlalchemy.orm import Mapped, mapped_column

from rfdb import Base, refers_to


class ApparentVsPoint(Base):
    __tablename__ = "apparent_vs"

    result_id: Mapped[int] = refers_to("result", owned=True, primary_key=True)
    half_width_s: Mapped[float] = mapped_column(primary_key=True)
    gauss_a: Mapped[float]
    vs_km_s: Mapped[float]
    vs_low_km_s: Mapped[float]
    vs_high_km_s: Mapped[float]
    n_traces: Mapped[int]
    warning: Mapped[str | None]
