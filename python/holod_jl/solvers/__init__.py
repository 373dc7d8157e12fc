"""The solve functions, each of which takes a fine or a multiscale space."""
