"""Finding every model that explains a station's response nearly as well as the best one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from rfdb.inversion._moho.continuation import (
    DEPTH,
    N_INTERFACE_COLUMNS,
    STEP,
    THICKNESS,
    VP,
    VP_VS,
    VS,
)
from rfdb.inversion._moho.cover import USUAL_SLOWNESS_S_KM
from rfdb.inversion._moho.misfit import Fitted, Misfit
from rfdb.inversion._moho.models import (
    MANTLE_STEP_KM_S,
    N_SITE,
    OTHER_PRIOR,
    CoverName,
    Shape,
    cover_layers,
    interface_elements,
    interfaces_of,
    without_moho,
)
from rfdb.inversion._moho.scan import count_independent, scan
from rfdb.numerics import Floats, regular_axis

_Start = tuple[Shape, Floats]

_MOHO_KM, _OTHER_KM = regular_axis(10, 82, 0.4), regular_axis(3, 82, 0.4)
_VP_VS = regular_axis(1.58, 2.0, 0.02)
# The number of random models from which the search for each cover starts.
_N_DRAWS: dict[CoverName, int] = {
    "rock": 20,
    "sediment": 1500,
    "two sediments": 1000,
    "ice": 150,
    "ice on sediment": 250,
}
_MAX_OTHERS = 2
# A further interface in the crust is as likely as not. These are the odds of one in the mantle.
_MANTLE_ODDS = 0.5
_INDEPENDENT_RANGE = (15.0, 200.0)


class Search:
    """A beam search that adds one interface at a time, and refits the whole model each time."""

    def __init__(self, misfit: Misfit, cover_shares: Mapping[CoverName, float]) -> None:
        self.misfit, self._cover_shares = misfit, cover_shares
        self._rng = np.random.default_rng(0)
        self._found: list[Fitted] = []
        self._scores: dict[Fitted, float] = {}

    def run(self) -> None:
        for cover in self._cover_shares:
            self._found += self._covers(cover)
        bare = self.best(8, n_interfaces=0) + self.best(1, n_interfaces=0, cover="rock")
        self._descend(start for fit in bare for start in self._other_mohos(fit, 3))
        self._descend(start for fit in self.best(1) for start in self._with_another(fit))
        self._learn_noise()
        bare = self.best(6, n_interfaces=0) + self.best(1, n_interfaces=0, cover="rock")
        self._descend(start for fit in bare for start in self._other_mohos(fit, 3))
        self._descend(start for fit in self.best(2) for start in self._other_covers(fit))
        for n_others in range(_MAX_OTHERS):
            parents = self.best(6 - 2 * n_others, n_interfaces=1 + n_others)
            self._descend(start for fit in parents for start in self._with_another(fit))
            parents = self.best(4, n_interfaces=2 + n_others)
            self._descend(
                start
                for fit in parents
                for start in (*self._other_mohos(fit, 2), *self._relabelled(fit))
            )
            if not n_others:
                self._descend(self._other_covers(self.best(1)[0]))
        self._recount()
        self._descend(start for fit in self.best(4) for start in self._with_one_less(fit))
        self._descend((fit.shape, fit.x) for fit in self.best(12))

    def log_posterior(self, fit: Fitted) -> float:
        """The logarithm of the probability of the models near this one, up to a constant."""
        if fit in self._scores:
            return self._scores[fit]
        total = fit.log_evidence(self.misfit.n_independent)
        total += np.log(self._cover_shares[fit.shape.cover])
        (interfaces,) = interfaces_of(fit.x[None], fit.shape)
        for other in interfaces[1:]:
            total += log_odds_of_other(other, interfaces[0, DEPTH])
        return self._scores.setdefault(fit, float(total))

    def best(
        self, count: int, n_interfaces: int | None = None, cover: CoverName | None = None
    ) -> list[Fitted]:
        """The most probable distinct models. By default they are those that have a Moho."""
        chosen = [
            fit
            for fit in self._found
            if cover in (None, fit.shape.cover)
            and (
                n_interfaces == fit.shape.n_interfaces
                or (n_interfaces is None and fit.shape.n_interfaces)
            )
        ]
        kept: list[tuple[Fitted, Floats]] = []
        for fit in sorted(chosen, key=self.log_posterior, reverse=True):
            times_s = _times_s(fit, self.misfit.vp_km_s)
            if not any(
                fit.shape == own.shape and np.abs(times_s - own_s).max() < 0.2
                for own, own_s in kept
            ):
                kept.append((fit, times_s))
                if len(kept) == count:
                    break
        return [fit for fit, _ in kept]

    def _descend(self, starts: Iterable[_Start]) -> None:
        by_shape = defaultdict(list)
        for shape, x in starts:
            by_shape[shape].append(x)
        for shape, own in by_shape.items():
            self._found += self.misfit.descend(np.array(own), shape)

    def _learn_noise(self) -> None:
        """Fit the best models of each cover again, with weights from the best one's residual."""
        kept = self.best(6) + [
            fit for cover in self._cover_shares for fit in self.best(5, 0, cover)
        ]
        self.misfit.learn_noise(kept[0])
        self._recount()
        self._found = []
        self._descend((fit.shape, fit.x) for fit in kept)

    def _recount(self) -> None:
        (best,) = self.best(1)
        count = count_independent(self.misfit, best.x, best.shape)
        self.misfit.n_independent = float(np.clip(count, *_INDEPENDENT_RANGE))
        self._scores.clear()

    def _draws(self, cover: CoverName) -> Floats:
        draws = self._rng.standard_normal((_N_DRAWS[cover], Shape(cover, 0).n_above))
        draws[:, :N_SITE] *= 0.5
        return draws

    def _covers(self, cover: CoverName) -> list[Fitted]:
        """Fit the cover alone. What the Moho makes is noise to it."""
        shape, draws = Shape(cover, 0), self._draws(cover)
        order = np.argsort(self.misfit.costs(draws, shape))
        return self.misfit.descend(draws[order[: 1 + len(draws) // 70]], shape)

    def _other_covers(self, fit: Fitted) -> Iterator[_Start]:
        """Other covers, under which the interfaces make their conversions at the same times."""
        cover_s = _cover_times_s(fit.x[None], fit.shape.cover)
        (interfaces,) = interfaces_of(fit.x[None], fit.shape)
        for cover in self._cover_shares:
            shape = Shape(cover, fit.shape.n_interfaces)
            known = [own.x for own in self.best(4, 0, cover)]
            draws = np.vstack([known, self._draws(cover)[::2]])
            if cover == "two sediments" and fit.shape.cover == "sediment":
                draws[len(known) :: 2, : fit.shape.n_above] = fit.x[: fit.shape.n_above]
            extra_s = _cover_times_s(draws, cover) - cover_s
            moved = [_raised(own, extra_s, self.misfit.vp_km_s) for own in interfaces]
            draws = np.hstack(
                [draws, *(interface_elements(own, i == 0) for i, own in enumerate(moved))]
            )
            order = np.argsort(self.misfit.costs(np.clip(draws, -4.5, 4.5), shape))
            yield from ((shape, x) for x in draws[order[: 1 + len(draws) // 130]])

    def _other_mohos(self, fit: Fitted, count: int) -> Iterator[_Start]:
        found = scan(self.misfit, without_moho(fit.x, fit.shape), fit.shape, True, _MOHO_KM, _VP_VS)
        n_above = fit.shape.n_above
        for peak in found.peaks(True, count, reach=12.0):
            others = fit.x[n_above + N_INTERFACE_COLUMNS :]
            start = np.concatenate([fit.x[:n_above], interface_elements(peak, True), others])
            yield Shape(fit.shape.cover, max(fit.shape.n_interfaces, 1)), start

    def _with_another(self, fit: Fitted) -> Iterator[_Start]:
        found = scan(self.misfit, fit.x, fit.shape, False, _OTHER_KM, _VP_VS)
        for peak in found.peaks(False, 2, reach=5.0):
            shape = Shape(fit.shape.cover, fit.shape.n_interfaces + 1)
            yield shape, np.concatenate([fit.x, interface_elements(peak, False)])

    def _relabelled(self, fit: Fitted) -> Iterator[_Start]:
        """The same interfaces, with another of them as the Moho."""
        (interfaces,) = interfaces_of(fit.x[None], fit.shape)
        for i, other in enumerate(interfaces[1:], 1):
            if other[STEP] > 0.15 and other[DEPTH] > _MOHO_KM[0]:
                order = [i, *(j for j in range(len(interfaces)) if j != i)]
                own = [interface_elements(interfaces[j], j == i) for j in order]
                yield fit.shape, np.concatenate([fit.x[: fit.shape.n_above], *own])

    def _with_one_less(self, fit: Fitted) -> Iterator[_Start]:
        for i in range(1, fit.shape.n_interfaces):
            first = fit.shape.n_above + N_INTERFACE_COLUMNS * i
            shape = Shape(fit.shape.cover, fit.shape.n_interfaces - 1)
            yield shape, np.delete(fit.x, np.s_[first : first + N_INTERFACE_COLUMNS])


def log_odds_of_other(other: Floats, moho_km: float | Floats) -> Floats:
    """The mantle has fewer and smaller steps than `OTHER_PRIOR`, which is for the crust."""

    def log_density(mean: float, std: float) -> float:
        return float(-(((other[STEP] - mean) / std) ** 2) / 2 - np.log(std))

    in_mantle = log_density(*MANTLE_STEP_KM_S) - log_density(*OTHER_PRIOR[:, STEP])
    return np.asarray((other[DEPTH] > moho_km) * (in_mantle + np.log(_MANTLE_ODDS)))


def _vertical_slowness(velocity_km_s: Floats | float) -> Floats:
    return np.asarray(np.sqrt(velocity_km_s**-2 - USUAL_SLOWNESS_S_KM**2))


def _cover_times_s(x: Floats, cover: CoverName) -> Floats:
    """The vertical times of P and S through the cover, as (model, wave)."""
    layers = cover_layers(x, cover)
    return np.asarray(
        np.sum(layers[..., [THICKNESS]] * _vertical_slowness(layers[..., [VP, VS]]), axis=1)
    )


def _raised(interface: Floats, by_s: Floats, vp_km_s: float) -> Floats:
    """Copies of an interface, whose P and S times are shorter by each row of `by_s`."""
    qp, qs = _vertical_slowness(vp_km_s), _vertical_slowness(vp_km_s / interface[VP_VS])
    moved = np.tile(interface, (len(by_s), 1))
    moved[:, DEPTH] = np.maximum(interface[DEPTH] - by_s[:, 0] / qp, 1.0)
    qs = (interface[DEPTH] * qs - by_s[:, 1]) / moved[:, DEPTH]
    moved[:, VP_VS] = vp_km_s * np.hypot(qs, USUAL_SLOWNESS_S_KM)
    return moved


def _times_s(fit: Fitted, vp_km_s: float) -> Floats:
    """The P and S times to the base of the cover and to each interface, which tell models apart."""
    (interfaces,) = interfaces_of(fit.x[None], fit.shape)
    velocities = vp_km_s / np.column_stack([np.ones(len(interfaces)), interfaces[:, VP_VS]])
    below_s = interfaces[:, [DEPTH]] * _vertical_slowness(velocities)
    below_s[1:] = np.sort(below_s[1:], axis=0)
    return np.asarray(_cover_times_s(fit.x[None], fit.shape.cover) + np.vstack([[0, 0], below_s]))
