"""The tree of boxes, and which of them are near or far."""
