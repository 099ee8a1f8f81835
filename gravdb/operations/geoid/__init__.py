"""Geoids and quasigeoids, and their error budget."""
