"""Kill jobs at random moments until KILLS have landed; each must end in the identical tree.

Usage: python -m scripts.kill_many [KILLS [OPTION...]]   where the options are those of `tree`.
"""

import itertools
import random
import sys
import tempfile
from collections import Counter
from contextlib import chdir

from tests.jobs.kills import PHASES, kill_and_resume, prepare


def main(wanted: int, options: list[str]) -> None:
    kills: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        expected = prepare("a.lower", 7000)
        cases = itertools.cycle(itertools.product(PHASES, ("zarr", "hdf5")))
        for seed, (source, store) in enumerate(cases):
            chosen = ["--store", store, "--memory", "400M", *options]
            kills += kill_and_resume(source, chosen, expected, random.Random(seed), kills_a_phase=3)
            print(f"{source} on {store}: identical tree; {kills.total()} kills so far", flush=True)
            if kills.total() >= wanted:
                break
    print(dict(kills))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200, sys.argv[2:])
