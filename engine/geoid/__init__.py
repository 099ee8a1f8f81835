"""Regional geoids and quasigeoids by the modified formulas of Stokes and Hotine."""
