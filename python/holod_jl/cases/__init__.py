"""Case files: a whole problem in TOML, for `holod run`."""
