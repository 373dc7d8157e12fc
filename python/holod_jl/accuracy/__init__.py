"""The checks behind the warnings of a solve. `assess` says in which order they run."""
