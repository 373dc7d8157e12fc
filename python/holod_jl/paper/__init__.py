"""The numerical experiments of the paper."""
