"""Whether a result is right. `assess` says in which order the checks run."""
