"""`make docs`."""

from pathlib import Path

from tools import api

ROOT = Path(__file__).parents[1]

(ROOT / "docs" / "api.md").write_text(api.page(), encoding="utf-8")
