"""The solid Earth tide of gravity."""

import numpy as np

_GRAVIMETRIC_FACTOR = 1.16
_GM_MOON, _GM_SUN = 4.9028e12, 1.32712e20
_JULIAN_CENTURY = np.timedelta64(36525, "D")


def tide_correction(time: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """The correction for the solid Earth tide, by the formulas and symbols of Longman (1959).

    Parameters
    ----------
    time : datetime64 array
        UTC.
    lat, lon : arrays of the same shape
        Degrees, with longitude positive to the east.

    Returns
    -------
    array
        What to add to a gravity reading to remove the tide, in m/s². It includes a gravimetric
        factor of 1.16.
    """
    t = (time - np.datetime64("1899-12-31T12:00")) / _JULIAN_CENTURY
    s = 4.72000889397 + 8399.70927456 * t + 3.45575191895e-5 * t**2
    p = 5.83515162814 + 71.0180412089 * t - 1.80108282532e-4 * t**2
    h = 4.88162798259 + 628.331950894 * t + 5.23598775598e-6 * t**2
    node = 4.52360161181 - 33.757146295 * t + 3.6264063347e-5 * t**2
    p1 = 4.90822941839 + 0.0300025492114 * t + 7.85398163397e-6 * t**2
    e, e1, m = 0.05490, 0.01675104 - 4.18e-5 * t, 0.074804
    i, omega, phi = np.radians(5.145), np.radians(23.452), np.radians(lat)

    inclination = np.arccos(np.cos(omega) * np.cos(i) - np.sin(omega) * np.sin(i) * np.cos(node))
    nu = np.arcsin(np.sin(i) * np.sin(node) / np.sin(inclination))
    alpha = np.arctan2(
        np.sin(omega) * np.sin(node) / np.sin(inclination),
        np.cos(node) * np.cos(nu) + np.sin(node) * np.sin(nu) * np.cos(omega),
    )
    anomaly, evection, variation = s - p, s - 2 * h + p, 2 * (s - h)
    moon = s - node + alpha + 2 * e * np.sin(anomaly) + 1.25 * e**2 * np.sin(2 * anomaly)
    moon += 3.75 * m * e * np.sin(evection) + 1.375 * m**2 * np.sin(variation)
    sun = h + 2 * e1 * np.sin(h - p1)
    meridian = 2 * np.pi * (t * 36525 % 1) + np.radians(lon) + h

    def zenith_cosine(tilt: np.ndarray, longitude: np.ndarray, chi: np.ndarray) -> np.ndarray:
        equatorial = np.cos(tilt / 2) ** 2 * np.cos(longitude - chi)
        equatorial += np.sin(tilt / 2) ** 2 * np.cos(longitude + chi)
        return np.sin(phi) * np.sin(tilt) * np.sin(longitude) + np.cos(phi) * equatorial

    cos_moon = zenith_cosine(inclination, moon, meridian - nu)
    cos_sun = zenith_cosine(omega, sun, meridian)
    swing = e * np.cos(anomaly) + e**2 * np.cos(2 * anomaly)
    swing += 1.875 * m * e * np.cos(evection) + m**2 * np.cos(variation)
    to_moon = 3.84402e8 / (1 + swing / (1 - e**2))
    to_sun = 1.495979e11 / (1 + e1 * np.cos(h - p1) / (1 - e1**2))
    r = 6_378_137.0 / np.sqrt(1 + 0.006738 * np.sin(phi) ** 2)
    lunar = 3 * cos_moon**2 - 1 + 1.5 * r / to_moon * (5 * cos_moon**3 - 3 * cos_moon)
    solar = 3 * cos_sun**2 - 1
    return _GRAVIMETRIC_FACTOR * r * (_GM_MOON * lunar / to_moon**3 + _GM_SUN * solar / to_sun**3)
