"""One reader for each file format, and the checks that all of them pass through.

bytes → `source` (text) → `table` (which format) → a reader → `listing` → `checks` → Geometry
"""
