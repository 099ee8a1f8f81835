"""The gravitational effect of terrain, by forward modelling."""
