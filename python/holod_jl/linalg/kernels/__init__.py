"""Compiled loops. These modules import Numba, so they are imported only when first used."""
