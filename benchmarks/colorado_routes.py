"""Why the two routes to a geoid differ in Colorado, in a closed loop on its terrain and stations.

python -m benchmarks.colorado_routes DATABASE    after examples/colorado.toml has run on it

The stations less their remainder are the field of the masses and the model alone, which the route
from points returns unchanged. If the routes differ on that field as they do on the real one, the
cause is not in the data: not gaps, survey biases or density.
"""

import sys

import numpy as np

from gravdb import Database


def difference_cm(db, survey):
    """The quasigeoid from a grid less that from points, with the same kernel."""
    inputs = {"dem": "dem", "model": "model"}
    shared = {"surface": "quasigeoid", "region": "-109/-103/36/39", "cap": 1, **inputs}
    grid = db.grid(survey, region="-110/-102/35/40", spacing="1m", out="gravity", **inputs)
    from_grid = db.geoid(grid, out="from-grid", **shared)
    own = {"coarse_dem": "coarse-dem", "spacing": "1m", "long_wave_error": 0}
    from_points = db.geoid(survey, out="from-points", **own, **shared)
    return 100 * (from_grid.load().values - from_points.load().values)


def main(path):
    db = Database(path)
    remainder = db.load("geoid.remainder").rows[["observation_id", "remainder_mgal"]]
    rows = db.reduce("ngs", out="anomalies").load().rows.merge(remainder)
    rows["free_air_mgal"] -= rows["remainder_mgal"]
    columns = ["lat", "lon", "height_m", "free_air_mgal"]
    db.import_observations(rows[columns], survey="synthetic", height_type="orthometric")
    real, synthetic = difference_cm(db, "ngs"), difference_cm(db, "synthetic")
    for name, cm in (("real", real), ("synthetic", synthetic), ("unexplained", real - synthetic)):
        print(f"{name}: mean {cm.mean():.1f} cm, std {cm.std():.1f}, least {cm.min():.1f}")
    print(f"correlation: {np.corrcoef(real.ravel(), synthetic.ravel())[0, 1]:.3f}")


if __name__ == "__main__":
    main(sys.argv[1])
