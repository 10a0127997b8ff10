"""The parameters of an anisotropic inversion."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from rfdb.inversion.aniso.misfit import MisfitSettings
from rfdb.inversion.aniso.space import AnisoLayerRanges, AnisoSpace, check_limits
from rfdb.inversion.aniso.start import StartSettings
from rfdb.inversion.sampling.neighbourhood import SearchSettings
from rfdb.parameters import Formerly, Interval, OneOrMore, distinct


class AnisoSettings(StartSettings, MisfitSettings, SearchSettings):
    """The settings of `AnisoProblem`: search space, misfit, search and significance tests.

    In `layers`, a pair of values is a search range and a single number is fixed. Without `layers`,
    the search space is built around an isotropic starting model.
    """

    n_samples: int = Field(150, ge=1)
    """The number of models in the initial sample and in each iteration (ns)."""
    n_cells: int = Field(150, ge=1)
    """The number of best models whose Voronoi cells are resampled (nr). Default: n_samples."""
    n_iterations: int = Field(150, ge=0)
    """The number of iterations after the initial sample."""
    layers: tuple[AnisoLayerRanges, ...] | None = Field(None, min_length=1, max_length=40)
    """The search space, as [[layers]] tables of thickness_km, vs_km_s, vp_vs and optionally
    aniso_percent, trend_deg, plunge_deg, top_strike_deg, top_dip_deg and a fixed rho_g_cm3. A pair
    is a range and a number is fixed. The last is the half-space. Default: around the station's
    invert-vs model."""
    mantle_layer: int | None = Field(None, ge=1)
    """The layer whose top is the Moho, counted from 1. Default: the last."""
    strategy: Literal["together", "stripping"] = "together"
    """together: search all layers at once. stripping: search them one after another from the top,
    in a growing time window."""
    window_s: Interval | None = None
    """The time window that is fitted. Default: from -2 s to the last multiple, or 30 s at most."""
    max_gap_deg: float = Field(120.0, gt=0, le=360)
    """Reject a station whose largest gap in back-azimuth is wider than this."""
    half: Literal[1, 2] | None = None
    """Use only every second record in order of back-azimuth, to compare the two halves."""
    bootstrap_draws: Annotated[int, Formerly("n_bootstrap")] = Field(100, ge=10, le=5000)
    """The number of bootstrap resamplings of the bins. Each is refitted to give the errors."""
    significance_level: float = Field(0.01, ge=0.001, lt=1)
    """Anisotropy is significant if its p-value is at most this."""
    max_axis_spread_deg: float = Field(20.0, gt=0, le=45)
    """A significant layer is resolved only if the uncertainty of its axis is at most this."""
    check_dip: bool = True
    """With flat layers: mark no layer as resolved if one dipping interface explains at least half
    as much as the anisotropy does."""
    depth_edges_km: Annotated[
        OneOrMore[Annotated[float, Field(ge=0)]], AfterValidator(distinct)
    ] = (0.0, 20.0, 50.0)
    """Mean fast axes are given between these depths, and from the last to the half-space."""

    @model_validator(mode="before")
    @classmethod
    def _cells_follow_samples(cls, given: object) -> object:
        if isinstance(given, dict) and "n_samples" in given:
            return {"n_cells": given["n_samples"]} | given
        return given

    @model_validator(mode="after")
    def _check_space(self) -> Self:
        if self.mantle_layer and self.mantle_layer > len(self.layers or ()):
            raise ValueError("mantle_layer must be one of the given layers")
        if self.layers:
            if not AnisoSpace.of(self.layers).free.any():
                raise ValueError("at least one parameter must be a range")
            if self.aniso_percent != StartSettings().aniso_percent:
                raise ValueError("with layers, give aniso_percent in each of them")
        else:
            if not any(self.aniso_percent):
                raise ValueError("aniso_percent must allow some anisotropy")
            check_limits("aniso_percent", self.aniso_percent)
            check_limits("vp_vs", self.vp_vs)
        if self.window_s and not (-20 <= self.window_s[0] <= 0 and 2 <= self.window_s[1] <= 100):
            raise ValueError(
                "window_s must start within 20 s before P, and end 2 to 100 s after it"
            )
        return self
