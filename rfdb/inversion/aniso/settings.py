"""The parameters of an anisotropic inversion."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from rfdb.inversion.aniso.misfit import MisfitSettings
from rfdb.inversion.aniso.space import AnisoLayerRanges, AnisoSpace, check_limits
from rfdb.inversion.aniso.start import StartSettings
from rfdb.inversion.sampling.neighbourhood import SearchSettings
from rfdb.parameters import Formerly, Interval, OneOrMore, distinct


class AnisoSettings(StartSettings, MisfitSettings, SearchSettings):
    n_samples: int = Field(150, ge=1)
    """ns: the models drawn at first, and in each iteration."""
    n_cells: int = Field(150, ge=1)
    """nr: how many of the best models have their Voronoi cells sampled. Default: n_samples."""
    n_iterations: int = Field(150, ge=0)
    """Iterations after the first draw."""
    layers: tuple[AnisoLayerRanges, ...] | None = Field(None, min_length=1, max_length=40)
    """The search space, as [[layers]] tables of thickness_km, vs_km_s, vp_vs and optionally
    aniso_percent, trend_deg, plunge_deg, top_strike_deg, top_dip_deg and a fixed rho_g_cm3. A pair
    is a range and a number is fixed. The last is the half-space. Default: around the station's
    invert-vs model."""
    mantle_layer: int | None = Field(None, ge=1)
    """The layer whose top is the Moho, counted from 1. Default: the last."""
    strategy: Literal["together", "stripping"] = "together"
    """Search all layers at once, or one after another from the top, in a growing window."""
    window_s: Interval | None = None
    """The times that are fitted. Default: from -2 s until the multiples have come, or 30 s."""
    max_gap_deg: float = Field(120.0, gt=0, le=360)
    """Decline a station that has a wider gap in back-azimuth."""
    half: Literal[1, 2] | None = None
    """Use only every other earthquake around the compass, to see whether two halves agree."""
    bootstrap_draws: Annotated[int, Formerly("n_bootstrap")] = Field(100, ge=10, le=5000)
    """Resamplings of the bins, each fitted anew. They give the spreads."""
    significance_level: float = Field(0.01, ge=0.001, lt=1)
    """Anisotropy is significant if chance would fit as well less often than this."""
    max_axis_spread_deg: float = Field(20.0, gt=0, le=45)
    """A significant layer is resolved if its axis is known as well as this."""
    check_dip: bool = True
    """With flat layers: call nothing resolved if one dipping interface would explain as much."""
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
