"""TauP's rays, kept in the user's cache, since loading TauP takes longer than a small job."""

import tempfile
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from rfdb.earth.models import ReferenceModel
from rfdb.numerics import Floats


def traced_rays(model: ReferenceModel, phase: str, depth_km: float) -> Floats:
    """A row for each ray: its distance (rad), time (s) and ray parameter (s/rad)."""
    # A file system may not tell the phases P and p apart by their case.
    path = _folder() / f"{model}-{phase.encode().hex()}-{depth_km!r}.npz"
    # The file has a checksum, and one that is damaged in any way is made again.
    with suppress(Exception), np.load(path) as stored:
        return np.asarray(stored["rays"])
    from obspy.taup.seismic_phase import SeismicPhase

    traced = SeismicPhase(phase, _tau_model(model).depth_correct(depth_km))
    rays = np.column_stack([traced.dist, traced.time, traced.ray_param])
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            np.savez(draft, rays=rays)
        Path(draft.name).replace(path)
    return rays


@cache
def _folder() -> Path:
    return platformdirs.user_cache_path("rfdb") / f"rays-of-obspy-{version('obspy')}"


@cache
def _tau_model(model: ReferenceModel) -> Any:
    from obspy.taup import TauPyModel

    return TauPyModel(model, cache=False).model
