"""One seed's work: a search by the Neighbourhood Algorithm, and the sampler that it starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rfdb.errors import Rejected
from rfdb.inversion.sampling._ladders import N_CHAINS, N_LADDERS, sample_ladders
from rfdb.inversion.sampling._walk import Prior
from rfdb.inversion.sampling.appraisal import appraise
from rfdb.inversion.sampling.neighbourhood import Ensemble, SearchSettings, search
from rfdb.inversion.sampling.posterior import Posterior
from rfdb.inversion.sampling.space import Objective
from rfdb.numerics import Floats

_MOST_MODES = 20


@dataclass(frozen=True)
class Inference:
    prior: Prior
    log_likelihood: Callable[[Floats, Floats], Floats]
    """Of models and their nuisances, with a row for each. NaN marks a model that fails."""
    misfit_of: Objective
    """What is stored for a log-likelihood. It falls as that rises."""
    watched: Callable[[Floats], Floats]
    """What must converge, as (model, quantity)."""
    mode_of: Callable[[Floats], Floats]
    """For each model, a number that it shares with the others of its mode."""

    def misfits(self, models: Floats) -> Floats:
        """With the nuisances at zero."""
        nuisances = np.zeros((len(models), self.prior.n_nuisances))
        return self.misfit_of(self.log_likelihood(models, nuisances))

    def possible_share(self) -> float:
        """Of the search space: where the models do not fail."""
        space = self.prior.search_space
        probes = space.from_unit(np.random.default_rng(0).random((64, space.free.sum())))
        return float(np.isfinite(self.misfits(self._stored(probes))).mean())

    def search(self, settings: SearchSettings, seed: int) -> Ensemble:
        """Its models are rows of the prior's search space."""

        def misfit(searched: Floats) -> Floats:
            states = self.prior.states_of(searched)
            is_possible = np.isfinite(self.prior.log_density(states))
            return np.where(is_possible, self.misfit_of(self._of_states(states)), np.nan)

        return search(misfit, self.prior.search_space, settings, seed)

    def stored(self, ensemble: Ensemble) -> Ensemble:
        return replace(ensemble, space=self.prior.space, models=self._stored(ensemble.models))

    def sample(self, ensemble: Ensemble, n_steps: int, seed: int) -> Posterior:
        prior, rng = self.prior, np.random.default_rng([seed, 1])

        def watched(states: Floats) -> Floats:
            return self.watched(prior.models_of(states))

        starts = self._starts(ensemble, rng)
        states = sample_ladders(prior, self._of_states, watched, starts, n_steps, rng)
        chains = np.array([prior.models_of(np.ascontiguousarray(own)) for own in states])
        return Posterior(prior.space, chains, np.zeros(N_LADDERS))

    def resample(
        self, ensemble: Ensemble, log_posterior: Floats, n_steps: int, seed: int
    ) -> Posterior:
        """From the search's Voronoi cells alone."""
        found = appraise(ensemble, log_posterior, 4, n_steps // 12, seed)
        chains = np.array([self._stored(own) for own in found.chains])
        return Posterior(self.prior.space, chains, found.log_weights)

    def _stored(self, searched: Floats) -> Floats:
        return self.prior.models_of(self.prior.states_of(searched))

    def _of_states(self, states: Floats) -> Floats:
        return self.log_likelihood(
            self.prior.models_of(states), states[:, : self.prior.n_nuisances]
        )

    def _starts(self, ensemble: Ensemble, rng: np.random.Generator) -> Floats:
        """The best model of each mode. Better modes get more chains."""
        states = self.prior.states_of(ensemble.models[ensemble.best(len(ensemble.misfits))])
        if not len(states):
            raise Rejected("search space", "every model of the search failed")
        _, firsts = np.unique(self.mode_of(self.prior.models_of(states)), return_index=True)
        modes = np.sort(firsts)[:_MOST_MODES]
        shares = 1 / np.arange(1, len(modes) + 1)
        more = rng.choice(modes, N_CHAINS - len(modes), p=shares / shares.sum())
        return np.asarray(states[rng.permutation(np.concatenate([modes, more]))])
