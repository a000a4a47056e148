"""The neighbour list beside a search through all pairs and images."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d._geometry.exclusions import distinct_exclusions
from ase_mmm2d._geometry.lattice import Lattice
from ase_mmm2d._geometry.neighbours.neighbour_list import NeighbourList, PairSelection
from ase_mmm2d._geometry.neighbours.search import END, FIRST
from ase_mmm2d._runtime.chains import make_calls
from ase_mmm2d._runtime.simd import TILE
from ase_mmm2d._runtime.team import Workers

GROUP_SIZE = "ase_mmm2d._geometry.neighbours.neighbour_list.group_size"
CHECKS = "ase_mmm2d._geometry.neighbours.neighbour_list._CHECKS_A_PAIR"
ROWS = np.array([[0, 1, -1], [1, 2, 3], [-1, 3, -1]])


def wrapped(lattice, places):
    rows = np.floor(places[:, 1] / lattice.ly)
    x = (places[:, 0] - rows * lattice.shift) % lattice.lx
    return np.column_stack((x, places[:, 1] - rows * lattice.ly, places[:, 2], 0 * x))


def by_brute_force(lattice, sites, selection):
    """Rows of i ≤ j, the distance, the row of parameters and the share."""
    _, kinds, rows, cutoff, exclusions = selection
    reach = range(-int(cutoff / lattice.lx) - 3, int(cutoff / lattice.lx) + 4)
    steps = np.array(list(itertools.product(reach, reach)))
    images = steps @ [[lattice.lx, 0, 0], [lattice.shift, lattice.ly, 0]]
    i, j = np.triu_indices(len(sites))
    distances = np.linalg.norm(sites[i, None, :3] - sites[j, None, :3] + images, axis=2)
    distances[i == j, : len(images) // 2 + 1] = np.inf  # an atom meets each own image once
    shares = np.ones(distances.shape)
    for pair, scale in zip(*exclusions, strict=True):
        [n] = np.flatnonzero((i == pair[0]) & (j == pair[1]))
        shares[n, distances[n].argmin()] = scale
    of_pairs = rows[kinds[i], kinds[j]]
    n, image = np.nonzero((distances < cutoff) & (shares > 0) & (of_pairs >= 0)[:, None])
    return np.column_stack((i[n], j[n], distances[n, image], of_pairs[n], shares[n, image]))


def found_by(neighbour_list, lattice, sites, threads=1):
    neighbour_list.update(lattice, sites, Workers(threads), np.float64)
    domains = [neighbour_list.domain(n, np.float64) for n in neighbour_list.team.own]
    make_calls([domain.placing for domain in domains])
    return [*map(listed_in, domains)]


def listed_in(domain):
    groups, neighbours, lanes, scales, kinds, rows = domain.blocks
    group = np.repeat(np.arange(len(groups)), np.diff(groups[:, END], prepend=0))
    block, centre, lane = np.nonzero(lanes[:, :, None] >> np.arange(TILE) & 1)
    i, j = groups[group[block], FIRST] + centre, neighbours[TILE * block + lane]
    row = rows[kinds[neighbours[TILE * block]], kinds[i]]
    places = domain.sites.reshape(-1, 4)[:, :3]
    ends = np.sort(domain.origins[np.column_stack((i, j))], axis=1)
    distances = np.linalg.norm(places[i] - places[j], axis=1)
    return (np.column_stack((ends, distances, row, scales[block])),)


def in_order(pairs):
    return pairs[np.lexsort(pairs.T[2::-1])]


@given(
    seed=st.integers(0, 999),
    count=st.integers(2, 90),
    side=st.sampled_from([4.0, 11.0, 30.0]),
    height=st.sampled_from([0.0, 8.0, 500.0]),
    cutoff=st.sampled_from([2.5, 7.0]),
    threads=st.integers(1, 3),
    group=st.sampled_from([4, 8]),
)
def test_no_pair_is_missed_or_repeated_as_atoms_move(
    seed, count, side, height, cutoff, threads, group, monkeypatch
):
    monkeypatch.setattr("ase_mmm2d._runtime.team._SECONDS_WORTH_A_PART", 1e-12)
    monkeypatch.setattr(GROUP_SIZE, lambda precision: group)
    rng = np.random.default_rng(seed)
    lattice = Lattice(side, rng.uniform(-0.5, 0.5) * side, rng.uniform(0.9, 2) * side)
    places = rng.random((count, 3)) * (lattice.lx, lattice.ly, height)
    pairs = np.column_stack((np.arange(count - 1), np.arange(1, count)))
    exclusions = distinct_exclusions(pairs, rng.choice([0.0, 0.0, 0.5, 0.8], count - 1))
    kinds = rng.integers(0, 3, count)
    selection = PairSelection(np.arange(count), kinds, ROWS, cutoff, exclusions)
    neighbour_list = NeighbourList(selection)
    for _ in range(6):
        places += rng.normal(0, 0.06, places.shape)
        lattice = lattice._replace(lx=1.002 * lattice.lx)
        sites = wrapped(lattice, places)
        parts = found_by(neighbour_list, lattice, sites, threads)
        found = np.vstack([pairs for [pairs] in parts])
        expected = in_order(by_brute_force(lattice, sites, selection))
        assert in_order(found[found[:, 2] < cutoff]) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("kind_count", [1, 5, 40])
@pytest.mark.parametrize("group", [4, 8])
def test_long_lists_of_many_kinds_with_many_scales(kind_count, group, monkeypatch):
    monkeypatch.setattr(GROUP_SIZE, lambda precision: group)
    rng, count = np.random.default_rng(kind_count), 300
    lattice = Lattice(16.0, 3.0, 17.0)
    sites = wrapped(lattice, rng.random((count, 3)) * (16, 17, 11))
    pairs = np.column_stack(np.triu_indices(count, 1))
    pairs = pairs[rng.random(len(pairs)) < 0.05]
    exclusions = distinct_exclusions(pairs, rng.choice([0.0, 0.5, 0.5, 0.5, 0.9], len(pairs)))
    rows = np.triu(rng.integers(-1 if kind_count > 1 else 0, 9, (kind_count, kind_count)))
    kinds = rng.integers(0, kind_count, count)
    selection = PairSelection(np.arange(count), kinds, rows + np.triu(rows, 1).T, 9.0, exclusions)
    [[found]] = found_by(NeighbourList(selection), lattice, sites)
    expected = in_order(by_brute_force(lattice, sites, selection))
    assert np.abs(in_order(found[found[:, 2] < 9.0]) - expected).max() < 1e-9


def plain_selection(count, cutoff):
    kinds, nothing = np.zeros(count, dtype=int), distinct_exclusions(None, 0.0)
    return PairSelection(np.arange(count), kinds, ROWS, cutoff, nothing)


def assert_complete(neighbour_list, lattice, places, selection):
    sites = wrapped(lattice, places)
    [[found]] = found_by(neighbour_list, lattice, sites)
    expected = in_order(by_brute_force(lattice, sites, selection))
    assert in_order(found[found[:, 2] < selection.cutoff]) == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
@given(
    seed=st.integers(0, 999),
    side=st.sampled_from([5.0, 9.0, 14.0]),
    stretch=st.sampled_from([1.0, 0.997]),
    gap=st.sampled_from([0.0, 1000.0]),
)
def test_no_pair_is_missed_when_moves_outgrow_the_skin(seed, side, stretch, gap, monkeypatch):
    monkeypatch.setattr(CHECKS, 1e6)
    rng, count = np.random.default_rng(seed), 60
    lattice = Lattice(side, rng.uniform(-0.5, 0.5) * side, rng.uniform(0.9, 1.5) * side)
    places = rng.random((count, 3)) * (lattice.lx, lattice.ly, 3.0)
    places[: count // 2, 2] += gap
    steps = rng.normal(0, 0.05, places.shape) * rng.exponential(size=(count, 1))
    selection = plain_selection(count, 3.0)
    neighbour_list = NeighbourList(selection)
    for _ in range(12):
        assert_complete(neighbour_list, lattice, places, selection)
        places = (places + steps) * (stretch, 1, 1)
        lattice = Lattice(stretch * lattice.lx, stretch * lattice.shift, lattice.ly)


@pytest.mark.parametrize("share", np.linspace(0, 0.5, 14))
@pytest.mark.parametrize("sign", [1, -1])
def test_a_list_lasts_until_a_pair_comes_in_from_beyond_its_skin(share, sign, monkeypatch):
    """Two atoms face each other across the cell's edge, and share a move of just over the skin."""
    monkeypatch.setattr(CHECKS, 1e6)
    lattice, selection = Lattice(20.0, 4.0, 21.0), plain_selection(2, 3.0)
    neighbour_list = NeighbourList(selection, least_skin=1.0)
    places = np.array([[5.0, -2.0, 0.0], [5.0, 2.002, 0.0]])
    assert_complete(neighbour_list, lattice, places, selection)
    places[:, 1] += sign * 1.004 * np.array([share, share - 1])
    assert_complete(neighbour_list, lattice, places, selection)
    assert neighbour_list.listings == (2 if sign > 0 else 1)
