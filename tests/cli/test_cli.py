import json
import math
import os
import signal
import subprocess
import sys
import tracemalloc

import ase.io
import numpy as np
import pytest

from ase_mmm2d import MMM2DCalculator, intramolecular_pairs, read_slab
from ase_mmm2d._cli.main import main

from ..ewald import COULOMB, ewald, ewald_at, rms
from ..systems import evaluate, random_slab, rock_salt

COMMAND = [sys.executable, "-m", "ase_mmm2d"]


@pytest.fixture
def frames(tmp_path, monkeypatch):
    """Five frames, in run.extxyz in the working folder."""
    monkeypatch.chdir(tmp_path)
    frames = [random_slab(seed=seed) for seed in range(5)]
    for atoms in frames:
        atoms.new_array("mol-id", np.arange(24) // 2)
    ase.io.write("run.extxyz", frames)
    return ase.io.read("run.extxyz", ":")


@pytest.fixture
def cli(capsys):
    def run(line, code=0):
        try:
            returned = main(line.split())
        except SystemExit as stop:
            returned = stop.code
        out, err = capsys.readouterr()
        assert returned == code, err
        return err if code else out

    return run


def records(output):
    return [json.loads(line) for line in output.splitlines()]


def test_energy_as_json_and_as_text(frames, cli):
    found = records(cli("energy run.extxyz --json"))
    assert [record["frame"] for record in found] == [0, 1, 2, 3, 4]
    for record, atoms in zip(found, frames, strict=True):
        energies, forces = ewald(atoms)
        dipole = atoms.get_initial_charges() @ atoms.positions
        assert record["energy"] == pytest.approx(energies.sum(), abs=1e-5)
        assert record["max_force"] == pytest.approx(np.linalg.norm(forces, axis=1).max(), abs=1e-5)
        assert record["dipole"] == pytest.approx(dipole)
        assert record["potential_step"] == pytest.approx(
            4 * np.pi * COULOMB * dipole[2] / 123, abs=1e-5
        )
    text = cli("energy run.extxyz --index -1")
    assert f"{found[-1]['energy']:.8f} eV" in text
    assert "mmm2d, error bound" in text


@pytest.mark.parametrize(("index", "picked"), [("2", [2]), ("-2:", [3, 4]), ("::-2", [4, 2, 0])])
def test_index(frames, cli, index, picked):
    found = records(cli(f"energy run.extxyz --json --index {index}"))
    assert [record["energy"] for record in found] == [evaluate(frames[n])[0] for n in picked]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--charges Na=2,Cl=-1 --allow-net-charge",
            {"charges": {"Na": 2, "Cl": -1}, "allow_net_charge": True},
        ),
        ("--method mesh --tolerance 1e-3 --threads 1", {"method": "mesh", "tolerance": 1e-3}),
        ("--pairwise-error 1e-3 --n-slices 7", {"pairwise_error": 1e-3, "n_slices": 7}),
        ("--permittivity 3 --external-field -1e-1", {"permittivity": 3, "external_field": -0.1}),
        (
            "--lower-wall -2,inf --upper-wall 11 metal --voltage -1",
            {"lower_wall": (-2, math.inf), "upper_wall": (11, math.inf), "voltage": -1},
        ),
        (
            "--exclude-molecules --exclusion-scale 0.5",
            {"exclusions": intramolecular_pairs(np.arange(24) // 2), "exclusion_scales": 0.5},
        ),
    ],
)
def test_flags_are_the_calculators_options(frames, cli, flags, options):
    [record] = records(cli(f"energy run.extxyz --index 0 --json {flags}"))
    assert record["energy"] == evaluate(frames[0], **options)[0]


@pytest.mark.parametrize("name", ["out.extxyz", "out.xyz.gz", "out.traj"])
def test_output_holds_the_results_and_can_be_read_again(frames, cli, name):
    before = cli(f"energy run.extxyz --json -o {name}")
    for written, atoms in zip(ase.io.read(name, ":"), frames, strict=True):
        energies, forces = ewald(atoms)
        potentials = (written.info if name.endswith("traj") else written.arrays)["potentials"]
        assert rms(written.get_forces() - forces) < 1e-6
        assert rms(written.get_potential_energies() - energies) < 1e-6
        assert rms(potentials - ewald_at(atoms, atoms.positions)[0]) < 1e-5
    assert cli(f"energy {name} --json -o again.extxyz") == before
    assert sorted(os.listdir()) == ["again.extxyz", name, "run.extxyz"]


def test_the_input_is_never_overwritten_unasked(frames, cli, tmp_path):
    before = (tmp_path / "run.extxyz").read_bytes()
    (tmp_path / "link.extxyz").symlink_to("run.extxyz")
    for name in ("run.extxyz", "link.extxyz"):
        assert "--overwrite" in cli(f"energy run.extxyz -o {name}", 1)
    assert (tmp_path / "run.extxyz").read_bytes() == before
    cli("energy run.extxyz -o run.extxyz --overwrite")
    assert len(read_slab("run.extxyz", ":")) == 5
    assert "potentials" in ase.io.read("run.extxyz").arrays


def test_a_failure_leaves_the_output_as_it_was(frames, cli, tmp_path):
    frames[3].positions[1] = frames[3].positions[0]
    ase.io.write("run.extxyz", frames)
    (tmp_path / "out.extxyz").write_text("precious")
    assert "run.extxyz, frame 3: Charged atoms" in cli("energy run.extxyz -o out.extxyz", 1)
    assert (tmp_path / "out.extxyz").read_text() == "precious"
    assert sorted(os.listdir()) == ["out.extxyz", "run.extxyz"]


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_leaves_the_output_as_it_was(frames, tmp_path, stop):
    ase.io.write("run.extxyz", frames * 200)
    (tmp_path / "out.extxyz").write_text("precious")
    with subprocess.Popen(
        [*COMMAND, "energy", "run.extxyz", "-o", "out.extxyz"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.readline()
        process.send_signal(stop)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert b"Traceback" not in errors
    assert (tmp_path / "out.extxyz").read_text() == "precious"
    assert sorted(os.listdir()) == ["out.extxyz", "run.extxyz"]


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("", 2, "give a command"),
        ("energy run.extxyz --charges Na:1", 2, "Na=1,Cl=-1"),
        ("energy run.extxyz --lower-wall 3", 2, "two numbers"),
        ("energy missing.xyz", 1, "missing.xyz: no such file"),
        ("energy run.extxyz --index 9", 1, "no frame for the index 9"),
        ("energy run.extxyz --charges Na=1", 1, "no value for Cl"),
        ("energy run.extxyz --charges Na=1,Cl=0", 1, "--allow-net-charge"),
        ("energy run.extxyz --tolerance 0", 1, "must be positive"),
        ("energy run.extxyz --exclude-molecules --molecule-column id", 1, "column 'id'"),
        ("energy run.extxyz --exclusion-scale 0.5", 1, "need --exclude-molecules"),
        ("energy run.extxyz -o out.cif", 1, "only .extxyz"),
        ("energy run.extxyz -o nowhere/out.xyz", 1, "does not exist"),
        ("profile run.extxyz -o out.doc", 1, ".csv"),
        ("profile run.extxyz --bin-width 0", 1, "--bin-width"),
        ("profile run.extxyz --range 5,1", 1, "must rise"),
        ("profile run.extxyz --lower-wall 50,inf", 1, "beyond the lower wall"),
    ],
)
def test_errors_are_one_line(frames, cli, line, code, message):
    [printed] = cli(line, code).splitlines()
    assert printed.startswith("ase-mmm2d: error: ")
    assert message in printed


def test_profile(frames, cli, tmp_path):
    cli("profile run.extxyz --index 1:3 --bin-width 0.25 -o profile.csv")
    text = (tmp_path / "profile.csv").read_text()
    assert cli("profile run.extxyz --index 1:3 --bin-width 0.25") == text
    heights, density, potential = np.loadtxt("profile.csv", delimiter=",", skiprows=1).T
    each = [MMM2DCalculator().get_potential_profile(atoms, heights) for atoms in frames[1:3]]
    assert potential == pytest.approx(np.mean(each, axis=0), abs=1e-7)
    width = heights[1] - heights[0]
    below = [
        atoms.get_initial_charges() @ (atoms.positions[:, 2] < heights[30] + width / 2)
        for atoms in frames[1:3]
    ]
    assert density[:31].sum() * width * 123 == pytest.approx(np.mean(below), abs=1e-6)


def test_profile_between_electrodes_and_as_a_plot(frames, cli, tmp_path):
    walls = "--lower-wall -1,inf --upper-wall 10,inf --voltage 2 --bin-width 0.001"
    table = np.loadtxt(cli(f"profile run.extxyz {walls}").splitlines()[1:], delimiter=",")
    assert table[[0, -1]][:, [0, 2]] == pytest.approx(np.array([[-1, 0], [10, 2]]), abs=2e-3)
    cli("profile run.extxyz -o profile.svg")
    assert "Mean potential (V)" in (tmp_path / "profile.svg").read_text()


@pytest.mark.slow
def test_frames_stream(frames, cli):
    def peak(count):
        ase.io.write("long.traj", [rock_salt(2, 8)] * count)
        tracemalloc.start()
        cli("energy long.traj --json --tolerance 1e-2 -o out.traj")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak(1)
    assert peak(60) < 1.3 * peak(6)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_a_terminal_gets_a_progress_bar(frames):
    import termios

    screen, terminal = os.openpty()
    if hasattr(termios, "tcsetwinsize"):
        termios.tcsetwinsize(terminal, (24, 80))
    else:
        subprocess.run(["stty", "rows", "24", "cols", "80"], stdin=terminal, check=True)
    command = [*COMMAND, "energy", "run.extxyz", "--json"]
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=terminal, check=True)
    assert b"0/5" in os.read(screen, 4096)
    assert len(records(result.stdout)) == 5
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize("words", [["--help"], ["energy", "--help"], ["profile", "-h"]])
def test_help_shows_an_example_and_imports_nothing_slow(words):
    command = [sys.executable, "-X", "importtime", "-m", "ase_mmm2d", *words]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "examples:\n  ase-mmm2d " in result.stdout
    assert "numpy" not in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_terminal_with_few_characters(frames, encoding):
    def run(line):
        environment = os.environ | {"PYTHONIOENCODING": encoding}
        return subprocess.run([*COMMAND, *line.split()], capture_output=True, env=environment)

    assert b"eV/Ang" in (results := run("energy run.extxyz --index 0").stdout)
    assert results.isascii() and b"\\" not in results
    assert run("energy --help").returncode == 0
    [error] = run("energy run.extxyz --tolerance 1e-20").stderr.splitlines()
    assert b"lost in round-off" in error
