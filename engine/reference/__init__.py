"""Reference systems: ellipsoids, the normal gravity field and the permanent tide."""
