"""Compiles the analysis's kernels into their cache: python -m fqrs_worker.precompile"""

import gc

from fqrs_worker.analysis import warm_up

if __name__ == "__main__":
    # Numba makes millions of objects, and scanning them takes a sixth of its time.
    gc.disable()
    warm_up()
    gc.freeze()  # Python would still scan them as it exits.
