"""The default solver's time per problem, as the users and the antennas grow."""

from common import header, row, timed  # isort: skip

import numpy as np

from rsma_link import solve_mmf
from rsma_link.draws import complex_normal


def main():
    header("K", "Nt", "RSMA, ms", "outer steps", "SDMA, ms")
    for users, antennas in [(2, 2), (4, 2), (4, 4), (8, 8), (16, 16), (16, 64), (16, 256)]:
        h = complex_normal(np.random.default_rng(0), (100, users, antennas)) * np.sqrt(0.9)
        solution, rsma = timed(lambda h=h: solve_mmf(h, 100, error_var=0.1))
        _, sdma = timed(lambda h=h: solve_mmf(h, 100, error_var=0.1, scheme="sdma"))
        row(users, antennas, f"{10 * rsma:.2f}", f"{solution.iterations.mean():.0f}", f"{10 * sdma:.3f}")


if __name__ == "__main__":
    main()
