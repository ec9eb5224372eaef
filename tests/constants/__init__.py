"""`make constants`: derive the numbers in `gvfmm/engine/accuracy/constants.py` again."""
