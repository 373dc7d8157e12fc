"""Matrix formats and factorisations."""
