"""Write an alignment's matrix in a form that the peers read: ALIGNMENT lower|square|npy OUTPUT."""

import os
import sys
from pathlib import Path

import numpy as np

from ninja_py.formats.decimals import BYTES_PER_VALUE, format_row
from ninja_py.monitor import Monitor
from ninja_py.pipeline.build_tree import plan_tree
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.options import Options
from ninja_py.storage.rows import sweep


def write(alignment: str, kind: str, output: Path) -> None:
    options = Options(leaf_rows="computed")
    with Job("tree", alignment, output, options, Monitor()) as job, open(output, "wb") as file:
        leaves = plan_tree(job).load(job.plan)
        n = leaves.rows.n

        def encode(first: int, rows: np.ndarray) -> list[bytes]:
            if kind == "npy":
                return [rows.tobytes()]
            text, lines = np.empty(BYTES_PER_VALUE * n, np.uint8), []
            for i, row in enumerate(rows, first):
                length = format_row(row[:i] if kind == "lower" else row, ord("\t"), text)
                lines.append(b"%s%s\n" % (leaves.names[i].encode(), text[:length].data))
            return lines

        if kind == "npy":
            header = {"descr": "<f4", "fortran_order": False, "shape": (n, n)}
            np.lib.format.write_array_header_1_0(file, header)
        else:
            file.write(b"%d\n" % n)
        for _, _, pieces in sweep(leaves.rows, encode, job.threads):
            file.writelines(pieces)
        file.flush()
        # Writing back must not go on while something is timed.
        os.fsync(file.fileno())


if __name__ == "__main__":
    write(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
