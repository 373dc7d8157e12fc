"""Q1 finite elements on a box of cells."""
