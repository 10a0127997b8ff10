"""`invert-vs` on the survey of `moho`: python -m benchmarks.vs_survey [SEED] [SET]...

It starts from miniSEED. The parameters are the defaults, unless SET gives others, such as
layers=free. An answer is right within 2 km or 5 %. Seed 10 was not tuned on.
"""

import sys

import numpy as np

from benchmarks.moho import archive_of, scattered, scored
from benchmarks.moho_crusts import SITES, random_crust
from benchmarks.release import CURRENT
from rfdb import Session

N_STATIONS = 100
DEPTHS_KM = (10, 25)


def inverted(seed, settings):
    rng = np.random.default_rng(seed)
    crusts = [random_crust(SITES[i % len(SITES)], rng) for i in range(N_STATIONS)]
    with archive_of(crusts, scattered(N_STATIONS, 0.4, rng), (15, 45), rng) as folder:
        CURRENT.timed(
            folder, "run", "invert-vs", "-e", "x", *(f"--set={text}" for text in settings)
        )
        with Session(folder) as db:
            found, profiles = (db.table(view, "x") for view in ("inversions", "profiles"))
    found = scored(found.sort_values("station").reset_index(drop=True), crusts)
    for depth_km in DEPTHS_KM:
        own = profiles[profiles.depth_km == depth_km].sort_values("station")
        layers = [np.searchsorted(np.cumsum(c.rows[:-1, 0]), depth_km, "right") for c in crusts]
        true_km_s = np.array([c.rows[i, 2] for c, i in zip(crusts, layers, strict=True)])
        is_held = (own.vs_low_km_s <= true_km_s) & (true_km_s <= own.vs_high_km_s)
        found[f"holds_{depth_km}"] = is_held.to_numpy()
    return found


def main(seed=10, *settings):
    found = inverted(int(seed), settings)
    print(
        "| site | stations | right | of those warned | mean error (km) | the interval holds: Moho "
        "| Vs at 10 km | at 25 km | median width (km) | R-hat under 1.1 | median ESS |"
    )
    print(f"|---|{'--:|' * 10}")
    for site, own in [*found.groupby("site", sort=False), ("all", found)]:
        cells = (
            site,
            len(own),
            own.is_right.sum(),
            (own.is_right & own.warning.notna()).sum(),
            f"{(own.moho_km - own.true_km).mean():+.2f}",
            *(own[name].sum() for name in ("is_held", "holds_10", "holds_25")),
            f"{(own.moho_high_km - own.moho_low_km).median():.1f}",
            (own.r_hat < 1.1).sum(),
            f"{own.ess.median():.0f}",
        )
        print(f"| {' | '.join(map(str, cells))} |")
    doubtful = found[~found.is_right | found.warning.notna()]
    print(
        doubtful[["site", "true_km", "moho_km", "moho_low_km", "moho_high_km", "warning"]].to_csv()
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
