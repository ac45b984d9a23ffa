"""`make trials`: how often random scenes come out right, flagged, or silently wrong; and
whether stated errors are true."""

import argparse
import multiprocessing
from collections import Counter, defaultdict

from tests.trials import errors
from tests.trials.verdicts import FALSELY_FLAGGED, RIGHT, SCENES, SILENT, VERDICTS, run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--scene", choices=sorted({scene.__name__ for scene in SCENES}))
    parser.add_argument("--list", action="store_true", help="show each trial that is not all right")
    parser.add_argument("--only", choices=("scenes", "variance", "blends"))
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    parts = {
        "scenes": lambda pool: scenes_table(pool, seeds, options),
        "variance": errors.spectra_table,
        "blends": lambda pool: errors.blends_table(pool, seeds[: len(seeds) // 4]),
    }
    only, missed = options.only or (options.scene and "scenes"), []
    with multiprocessing.Pool() as pool:
        for name in [only] if only else parts:
            missed += [] if parts[name](pool) else [name]
            print(flush=True)
    return f"a target is missed for: {', '.join(missed)}" if missed else 0


def scenes_table(pool, seeds, options):
    seeds = [seed for seed in seeds if options.scene in (None, SCENES[seed % len(SCENES)].__name__)]
    counts = defaultdict(Counter)
    for outcome in pool.imap(run, seeds, chunksize=5):
        counts[outcome.scene] += outcome.counts
        if options.list and outcome.counts.keys() != {RIGHT}:
            print(outcome.seed, dict(outcome.counts), outcome.remarks, flush=True)
    counts["all"] = whole = sum(counts.values(), Counter())
    print("| Scenes | Pixels | " + " | ".join(map(str.capitalize, VERDICTS)) + " |")
    print("|---" * (2 + len(VERDICTS)) + "|")
    for scene, own in counts.items():
        shares = " | ".join(f"{own[verdict] / own.total():.2%}" for verdict in VERDICTS)
        print(f"| {scene} | {own.total()} | {shares} |")
    share = {verdict: whole[verdict] / whole.total() for verdict in VERDICTS}
    return share[SILENT] < 0.001 and share[FALSELY_FLAGGED] < 0.02 and share[RIGHT] >= 0.95


if __name__ == "__main__":
    raise SystemExit(main())
