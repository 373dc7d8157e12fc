"""The enriched higher-order LOD space, built by condensation to the coarse skeleton."""
