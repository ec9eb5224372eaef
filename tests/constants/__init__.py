"""`make constants`: derive the numbers in `gvfmm/engine/constants.py` again."""
