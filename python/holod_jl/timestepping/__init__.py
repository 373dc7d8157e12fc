"""Time integration of M u″ + C u′ + K u = B g(t) and of M u′ + K u = B g(t)."""
