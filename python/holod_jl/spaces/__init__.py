"""What solvers need from a space, and the fine space."""
