"""What both Vs inversions say of an answer. A warning puts it in doubt, and a note does not."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rfdb.inversion.sampling._convergence import Convergence, convergence_of
from rfdb.inversion.sampling.posterior import Posterior
from rfdb.inversion.vs._guide import Guide
from rfdb.inversion.vs._layered import WATCHED_KM, LayeredPrior
from rfdb.inversion.vs.summary import bound_warnings, convergence_warnings
from rfdb.numerics import Bools, Floats

_FEW_SAMPLES = 100
# Of the Moho's depth. The unknown Vp alone makes an interval a tenth as wide as that.
_LOOSE_SHARE = 0.3
_RIVAL_PROBABILITY = 0.05


@dataclass
class Remarks:
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def of_sampling(self, prior: LayeredPrior, posterior: Posterior) -> Convergence:
        """Returns that of the Moho."""
        values = np.stack([prior.watched(chain) for chain in posterior.chains], axis=1).T
        moho, *of_vs = (convergence_of(own) for own in values[: 1 + len(WATCHED_KM)])
        if disagreement := convergence_warnings(moho.r_hat, "Moho"):
            self.warnings += disagreement
        else:
            self.warnings += convergence_warnings(max(own.r_hat for own in of_vs), "crust's Vs")
            if moho.ess < _FEW_SAMPLES:
                self.notes.append(
                    f"the ends of the Moho's interval rest on only {moho.ess:.0f} effective samples"
                )
        return moho

    def of_moho(self, samples_km: Floats, guide: Guide) -> None:
        low_km, median_km, high_km = np.quantile(samples_km, [0.05, 0.5, 0.95])
        if high_km - low_km > _LOOSE_SHARE * median_km:
            self.warnings.append(f"the Moho is poorly constrained: {low_km:.0f}-{high_km:.0f} km")
        elif guide.is_from_moho and not guide.moho_km[0] < median_km < guide.moho_km[1]:
            self.warnings.append("the Moho is far from the station's depth in `moho`")
        elif guide.is_from_moho:
            # The guide's best depth came from the same records, so it must not hide a rival.
            weights = guide.weights_without_likeliest(samples_km)
            is_rival = np.abs(samples_km - median_km) > _LOOSE_SHARE * median_km
            if weights[is_rival].sum() > _RIVAL_PROBABILITY * weights.sum():
                rival_km = np.quantile(samples_km[is_rival], 0.5, method="nearest")
                self.warnings.append(f"a Moho at {rival_km:.0f} km fits too")

    def of_bounds(self, posterior: Posterior, names: Sequence[str], matters: Bools) -> None:
        """`matters` marks the parameters that the answer depends on. Empty names are skipped."""
        self.warnings += bound_warnings(posterior, np.where(matters, names, "").tolist())
        for text in bound_warnings(posterior, np.where(matters, "", names).tolist()):
            self.notes.append(f"near a bound: {text.partition(': ')[2]}")
