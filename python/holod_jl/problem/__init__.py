"""The problem: grid, medium, boundary conditions and sources."""
