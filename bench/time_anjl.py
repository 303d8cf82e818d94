"""Print the seconds that anjl takes to join the matrix in a .npy file, compiled code aside."""

import sys
import time

import anjl
import numpy as np

if __name__ == "__main__":
    matrix = np.load(sys.argv[1])
    anjl.dynamic_nj(matrix[:200, :200].copy(), copy=False)
    began = time.monotonic()
    anjl.dynamic_nj(matrix, copy=False)
    print(time.monotonic() - began)
