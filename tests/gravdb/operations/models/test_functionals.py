"""The functionals of `synth` for a field in closed form: GRS80's, by boule, and a small mass."""

import boule
import numpy as np
import pandas as pd
import pytest

from gravdb import Points
from gravdb.operations.models.declarations import Synth
from tests.in_memory import GM, RADIUS, compute, normal_earth


def synth(model, functionals, lat):
    rows = pd.DataFrame({"lat": [lat], "lon": 0.0, "ellipsoidal_height_m": 0.0})
    operation = Synth(model="m", points="p", functional=functionals.split())
    return compute(operation, m=model, p=Points(rows)).rows.iloc[0]


@pytest.mark.parametrize("lat", [0.0, 90.0])
def test_a_mass_at_the_centre(lat):
    """On the equator and at the pole, its pull is along the normal."""
    normal, place = boule.GRS80, (0.0, lat, 0.0)
    r, gamma = normal.geocentric_radius(lat), normal.normal_gravity(place)
    potential = 1e-6 * GM / r
    pull = 1e5 * potential / r
    spin = 1e5 * normal.angular_velocity**2 * r * np.cos(np.radians(lat))
    expected = {
        "disturbing_potential_m2_s2": potential,
        "potential_m2_s2": normal.normal_gravitational_potential(place) + potential,
        "gravity_potential_m2_s2": 62_636_860.850 + potential,
        "gravity_mgal": gamma + pull,
        "gravitation_mgal": gamma + spin + pull,
        "gravity_disturbance_sa_mgal": pull,
        "gravity_anomaly_sa_mgal": -pull,
        "height_anomaly_ell_m": potential / (gamma * 1e-5),
    }
    wanted = "disturbing-potential potential gravity-potential gravity gravitation "
    wanted += "gravity-disturbance-sa gravity-anomaly-sa height-anomaly-ell radial-derivative"
    found = synth(normal_earth(1e-6), wanted, lat)
    assert found[[*expected]].to_dict() == pytest.approx(expected, abs=5e-4)
    assert found["radial_derivative_2_eotvos"] == pytest.approx(2e9 * potential / r**2, rel=1e-3)


def test_the_zenith_leans_away_from_a_mass_to_the_north_and_east():
    """Degree one has T = GM·a/r²·√3·(C₁₀·sin φ + S₁₁·cos φ·sin λ)."""
    model = normal_earth()
    model["c"][1, 0], model["s"][1, 1] = 1e-6, 2e-6
    found = synth(model, "deflection deflection-sa", 0.0)
    xi = -206_264.806 * GM / RADIUS**2 * np.sqrt(3) * 1e-6 / 9.7803267715
    columns = ["xi_arcsec", "eta_arcsec", "xi_sa_arcsec", "eta_sa_arcsec"]
    assert found[columns].tolist() == pytest.approx([xi, 2 * xi] * 2, abs=1e-5)
