"""For each key on standard input, adds the values of the file to that vector, and prints the seconds that it took."""

import sys
import time

import numpy as np

import rdcds

values = np.load(sys.argv[1])
with rdcds.connect() as store:
    for line in sys.stdin:
        key, _, weight = line.strip().partition(" ")
        began = time.perf_counter()
        store.add(key, values, weight=int(weight) if weight else None)
        print(time.perf_counter() - began, flush=True)
