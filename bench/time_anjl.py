"""Print the seconds that anjl takes on a .npy file, compiling aside, and its tree's length."""

import sys
import time

import anjl
import numpy as np

if __name__ == "__main__":
    matrix = np.load(sys.argv[1])
    anjl.dynamic_nj(matrix[:200, :200].copy(), copy=False)
    began = time.monotonic()
    joins = anjl.dynamic_nj(matrix, copy=False)
    print(time.monotonic() - began, joins[:, 2:4].sum(dtype=np.float64))
