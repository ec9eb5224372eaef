"""`python -m harness.bench` is `gvfmm bench`."""

import sys

from harness.cli import main

if __name__ == "__main__":
    main(["bench", *sys.argv[1:]], prog_name="gvfmm")
