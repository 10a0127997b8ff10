"""Layered models in the model96 text format of Computer Programs in Seismology."""

from rfdb.earth.models import Layers

_COLUMNS = (
    "H(KM)",
    "VP(KM/S)",
    "VS(KM/S)",
    "RHO(GM/CC)",
    "QP",
    "QS",
    "ETAP",
    "ETAS",
    "FREFP",
    "FREFS",
)
# A Q of zero means no attenuation; the reference frequencies are then unused.
_ELASTIC = (0, 0, 0, 0, 1, 1)


def model96_text(layers: Layers, title: str) -> str:
    heading = ["MODEL.01", " ".join(title.split())[:79], "ISOTROPIC", "KGS", "FLAT EARTH", "1-D"]
    heading += ["CONSTANT VELOCITY", *(f"LINE{number:02d}" for number in range(8, 12))]
    heading.append("".join(f"{name:>11}" for name in _COLUMNS))
    thickness_km = [*layers.thickness_km[:-1], 0.0]
    rows = zip(thickness_km, layers.vp_km_s, layers.vs_km_s, layers.rho_g_cm3, strict=True)
    lines = ("".join(f"{value:11.4f}" for value in (*row, *_ELASTIC)) for row in rows)
    return "\n".join([*heading, *lines]) + "\n"
