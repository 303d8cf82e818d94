"""Feed our parsers mangled files, with bounds checks on: each must give a tree or a refusal.

Usage: python -m scripts.fuzz SECONDS SAMPLE...
"""

import faulthandler
import os
import random
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from contextlib import chdir
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"

import ninja_py
from ninja_py.formats.trees.newick_reader import read_tree
from ninja_py.monitor import Monitor

_SPLINTERS = [
    *(bytes([byte]) for byte in b"\n\r\t ,;\"'[]()#>!=.-e0\0\xff"),
    b"NA",
    b"1e999",
    b"99999999999",
    b"//",
    b"",
]
_LARGEST_SAMPLE = 20_000
_SECONDS_TO_HANG = 120


def mangled(data: bytes, draw: random.Random) -> bytes:
    for _ in range(draw.choice([1, 1, 2, 5])):
        start, lines = (
            draw.randint(0, draw.choice([len(data), min(len(data), 80)])),
            data.split(b"\n"),
        )
        one, other = draw.randrange(len(lines)), draw.randrange(len(lines))
        data = draw.choice(
            [
                data[:start],
                data[:start] + draw.choice(_SPLINTERS) + data[start + draw.choice([0, 1, 7]) :],
                data[:start] + draw.randbytes(1) + data[start + 1 :],
                data.replace(data[start : start + 1] or b" ", draw.choice(_SPLINTERS)),
                b"\n".join(lines[:one] + lines[other:]),
            ]
        )
    return data


def main(seconds: float, samples: list[Path]) -> int:
    contents = [
        (path.suffix, path.read_bytes()[:_LARGEST_SAMPLE]) for path in samples if path.is_file()
    ]
    outcomes, draw, deadline = Counter(), random.Random(1), time.monotonic() + seconds
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        while time.monotonic() < deadline:
            suffix, original = draw.choice(contents)
            Path("input").write_bytes(data := mangled(original, draw))
            faulthandler.dump_traceback_later(_SECONDS_TO_HANG, exit=True)
            try:
                if suffix in (".nwk", ".tre"):
                    read_tree("input", Monitor())
                else:
                    names = draw.choice([None, None, None, list("abcdef")])
                    ninja_py.build_tree("input", names=names, threads=1).newick()
                outcomes["tree"] += 1
            except ninja_py.NinjaError:
                outcomes["refused"] += 1
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                kind = f"crash at {Path(place.filename).name}:{place.lineno}"
                if not outcomes[kind]:
                    print(f"{kind}: {error!r}\n    on {data[:200]!r}")
                outcomes[kind] += 1
    faulthandler.cancel_dump_traceback_later()
    print(dict(outcomes))
    return any(kind.startswith("crash") for kind in outcomes)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]), [Path(name).absolute() for name in sys.argv[2:]]))
