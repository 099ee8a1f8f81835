"""A geoid of the Nordic-Baltic size, and its cap integrals against direct summation."""

import argparse
import math
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
from scipy.ndimage import gaussian_filter

from engine.geoid import spectra
from engine.geoid.area import Area
from engine.geoid.convolution import CapKernel, chord, integrate
from engine.geoid.modification import Formula, modify
from engine.geometry import GridGeometry
from engine.reference.ellipsoid import GRS80
from engine.units import MGAL
from gravdb import Database
from gravdb.products import Grid, Model

CAP, DEGREE, FIELDS = 2.0, 300, 5


@numba.njit(parallel=True, fastmath=True)
def direct(fields, lat, lat_steps, lon_step, row, columns, rows, reach, table, edge):  # type: ignore[no-untyped-def]
    """Σ K·(g − g_P)·dσ/2π node by node, with tabulated trigonometry and kernel."""
    out = np.zeros((columns.size, fields.shape[2]))
    east = (2 * np.sin(np.arange(-reach, reach + 1) * lon_step / 2)) ** 2
    for node in numba.prange(columns.size):
        column, sums = columns[node], np.zeros(fields.shape[2])
        for q in rows:
            dx, dy = lon_step * math.cos(lat[q]), lat_steps[q]
            north = (2 * math.sin((lat[q] - lat[row]) / 2)) ** 2
            cosines = math.cos(lat[q]) * math.cos(lat[row])
            for j in range(east.size):
                squared = north + cosines * east[j]
                if not 0 < squared < (edge + dx + dy) ** 2:
                    continue
                t = math.sqrt(squared)
                x = min(t / edge, 1 - 1e-10) * (table.size - 1)
                i = int(x)
                weight = dx * dy * (table[i] + (x - i) * (table[i + 1] - table[i])) / t
                if t > edge - dx - dy:
                    depth = math.sqrt(dy * dy * north + dx * dx * (squared - north)) / t
                    weight *= min(max(0.5 + (edge - t) / depth, 0.0), 1.0)
                for f in range(sums.size):
                    sums[f] += weight * (fields[q, column + j - reach, f] - fields[row, column, f])
        out[node] = sums
    return out / (2 * math.pi)


def rough(shape: tuple[int, int], size: float, seed: int) -> np.ndarray:
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), 4)
    return field * size / field.std()


def against_direct_summation(area: Area) -> tuple[float, float, float]:
    """Seconds per node by FFT and directly, and the largest difference in metres."""
    signal = spectra.tscherning_rapp()
    noise = spectra.terrestrial_errors(signal, MGAL, MGAL / 2, 0.25, 3960)
    variances = spectra.DegreeVariances(signal, noise, spectra.assumed_model_errors())
    modification = modify(Formula(), "uls", CAP, DEGREE, DEGREE, variances)
    cap = CapKernel.tabulate(modification.kernel, CAP, 1, modification.near[0])
    field, lattice = rough(area.window.shape, 30 * MGAL, 1), area.lattice
    stacked, (rows, columns) = np.stack([field] * FIELDS, axis=-1), area.inside
    nodes = np.arange(columns.start, columns.stop)
    fast = slow = worst = 0.0
    count = min(64, area.target.rows)
    for share in (0.1, 0.1, 0.5, 0.9):  # The first round only warms up.
        row = rows.start + int(share * (area.target.rows - count))
        first, end, reach = lattice.reach(CAP, slice(row, row + 1))
        start = time.perf_counter()
        by_fft = integrate(cap, lattice, [field] * FIELDS, (slice(row, row + count), columns))
        middle = time.perf_counter()
        geometry = lattice.lat, lattice.lat_steps, lattice.lon_step, row, nodes
        sums = direct(stacked, *geometry, np.arange(first, end), reach, cap.table, chord(CAP))
        if worst:
            fast, slow = fast + (middle - start) / count, slow + time.perf_counter() - middle
        along, across = lattice.neighbour_weights(cap, row)
        own = field[row, nodes]
        total = sums[:, 0] + cap.total * own
        total += along * (field[row, nodes - 1] + field[row, nodes + 1] - 2 * own)
        total += across * (field[row - 1, nodes] + field[row + 1, nodes] - 2 * own)
        worst = max(worst, np.abs(total - by_fft[0, 0]).max() * 6371e3 / (2 * 9.81), 1e-300)
    return fast / (3 * nodes.size), slow / (3 * nodes.size), worst


def whole_command(area: Area) -> tuple[float, float]:
    """Seconds and peak bytes of `gravdb geoid` with all corrections and the error grid."""
    window, n = area.window, np.arange(DEGREE + 1)[:, None]
    size = np.where(n >= 2, 7e-6 / np.maximum(n, 1) ** 2, 0)
    c, s = np.tril(np.random.default_rng(0).normal(size=(2, n.size, n.size))) * size
    c[:, 0] += GRS80.zonals(GRS80.gm, GRS80.semimajor_axis, DEGREE)
    meta = {"gm": GRS80.gm, "radius": GRS80.semimajor_axis, "tide_system": "zero"}
    gravity = {
        "free_air_mgal": rough(window.shape, 30, 1),
        "sigma_mgal": np.exp(rough(window.shape, 0.5, 2)),
    }
    with tempfile.TemporaryDirectory() as folder:
        db = Database.create(Path(folder) / "nordic.duckdb")
        db.put("model", Model({"c": c, "s": s}, meta))
        db.put("gravity", Grid(window, gravity, {"quantity": "free-air"}))
        heights = {"height_m": 400 + rough(window.shape, 400, 3)}
        db.put("dem", Grid(window, heights, {"quantity": "elevation"}))
        command = [sys.executable, "-m", "gravdb", "--db", str(db.path), "geoid", "gravity"]
        command += f"--dem dem --model model --surface geoid --cap {CAP} --out n --region".split()
        subprocess.run([*command, "10/10.1/53/53.1"], check=True, capture_output=True)
        start = time.perf_counter()
        subprocess.run([*command, str(area.target.region)], check=True, capture_output=True)
        seconds = time.perf_counter() - start
    return seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="101 × 501 nodes")
    rows, columns = (101, 501) if parser.parse_args().quick else (2001, 1701)
    area = Area.around(GridGeometry(53.0, 0.0, 0.01, 0.02, rows, columns), CAP, GRS80)
    seconds, memory = whole_command(area)
    fast, slow, worst = against_direct_summation(area)
    whole = seconds / area.target.size
    print(f"{rows} × {columns} nodes, {CAP:g}° cap, {numba.get_num_threads()} threads")
    print(f"gravdb geoid      {whole * 1e6:8.1f} µs/node  {seconds:.1f} s, {memory / 1e9:.2f} GB")
    print(f"integrals by FFT  {fast * 1e6:8.1f} µs/node")
    print(f"direct summation  {slow * 1e6:8.1f} µs/node  differs by {worst * 1000:.1e} mm")
    print(f"direct ÷ FFT {slow / fast:.0f}, direct ÷ whole command {slow / whole:.0f}")


if __name__ == "__main__":
    main()
