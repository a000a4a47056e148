"""What a picture of profiles shows, read from its figure."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from ase_mmm2d._analysis.plots import plot_profiles
from ase_mmm2d._analysis.table import ProfileTable

HEIGHTS = np.arange(-3, 33, 0.2)
LIQUID = 0.033 * (np.abs(HEIGHTS - 15) < 12) * (1 + 0.5 * np.cos(2 * HEIGHTS))
SHEETS = 1.9 * (np.abs(np.abs(HEIGHTS - 15) - 15) < 0.1)


@pytest.fixture
def panels_of(monkeypatch):
    def draw(density, more_charge=0.0):
        figures = []
        monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
        plot_profiles(
            ProfileTable(HEIGHTS, SHEETS + 0.1 * LIQUID + more_charge, HEIGHTS, density),
            "unused.png",
        )
        return {axes.get_ylabel(): axes for axes in figures[0].axes}

    return draw


def test_neither_electrodes_nor_water_flatten_the_rest(panels_of):
    panels = panels_of({"C": SHEETS, "O": LIQUID, "Na": LIQUID / 55})
    peaks = {
        "Density (1/nm³)": 1000 * LIQUID.max(),
        "Concentration (mol/L)": 1660.54 * LIQUID.max() / 55,
        "Charge density (e/Å³)": 0.1 * LIQUID.max(),
    }
    for label, peak in peaks.items():
        assert peak <= panels[label].get_ylim()[1] < 1.2 * peak
    assert panels["Density (1/nm³)"].get_legend_handles_labels()[1] == ["O", "C"]


def test_the_gaps_within_a_wall_do_not_set_the_scale(panels_of):
    behind = np.roll(SHEETS * (HEIGHTS < 15), -10)
    in_the_gap = 5.0 * (np.abs(HEIGHTS + 1) < 0.3)
    panels = panels_of({"C": SHEETS + behind, "O": LIQUID}, in_the_gap)
    assert panels["Charge density (e/Å³)"].get_ylim()[1] < LIQUID.max()


def test_a_crystal_alone_keeps_its_peaks(panels_of):
    assert panels_of({"C": SHEETS})["Density (1/nm³)"].get_ylim()[1] >= 1900
