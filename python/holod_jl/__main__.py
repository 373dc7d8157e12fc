"""`python -m holod_jl` is the `holod` command."""

import sys

from holod_jl.cli import main

if __name__ == "__main__":
    sys.exit(main())
