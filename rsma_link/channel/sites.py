"""A hexagonal layout of 7 or 19 sites that wraps around. A place on the ground is x + jy, in metres.

Copies of the layout tile the plane, and a user hears the nearest copy of each site. With w = exp(j pi / 3),
the site at a + b w site distances has the number (a + b m) mod S, where m^2 - m + 1 = 0 mod S as it is for w.
Moving the layout therefore adds to all numbers, and turning it by 60 degrees multiplies them by m.
"""

import numpy as np

SECTORS = 3  # of a site
BEARINGS = 2 * np.pi / SECTORS * np.arange(SECTORS)  # each sector faces a neighbouring site

_W = np.exp(1j * np.pi / 3)
_M = {7: 3, 19: 8}
_COPIES = 19  # the layout itself, and the two rings of copies around it
_REACH = 10  # the greatest a or b of those copies' centres


class Sites:
    """Site 0 stands at the origin."""

    def __init__(self, count: int, distance_m: float) -> None:
        a, b = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1].reshape(2, -1)
        points, numbers = distance_m * (a + b * _W), (a + b * _M[count]) % count
        outwards = np.argsort(np.abs(points), kind="stable")
        points, numbers = points[outwards], numbers[outwards]
        self._count, self._distance_m = count, distance_m
        self.places = points[np.unique(numbers, return_index=True)[1]]  # [S]
        self._shifts = points[numbers == 0][:_COPIES]

    def nearest(self, users: np.ndarray) -> np.ndarray:
        """[S, K] the place of each site's copy that is nearest to each of the places `users`."""
        copies = self.places[:, None] + self._shifts
        return np.take_along_axis(copies, np.abs(copies[:, None] - users[:, None]).argmin(2), 1)

    def scatter(self, users: int, least_distance_m: float, rng: np.random.Generator) -> np.ndarray:
        """[K] uniform places between four sites, whose rhombus stands for all, and not too near to any."""
        places, too_near = np.empty(users, complex), np.ones(users, bool)
        while too_near.any():
            places[too_near] = self._distance_m * rng.random((too_near.sum(), 2)) @ [1, _W]
            too_near = np.abs(places - self.nearest(places)).min(0) < least_distance_m
        return places

    def centred(self, users: np.ndarray, sectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Move and turn the layout for each user, until its one of `sectors` [K] is sector 0 of site 0.

        Sector s belongs to site s // 3. Returns the users' new places, and [S, K] the sites' old numbers.
        """
        site, turns = np.divmod(sectors, SECTORS)
        offsets = users - self.nearest(users)[site, np.arange(len(users))]
        old_numbers = site + np.arange(self._count)[:, None] * _M[self._count] ** (2 * turns)
        return offsets * np.exp(-1j * BEARINGS[turns]), old_numbers % self._count
