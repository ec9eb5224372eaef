"""`make docs`: write the API page, and the figures that the pages take from the records."""

from pathlib import Path

from tools import api, regions

ROOT = Path(__file__).parents[1]

(ROOT / "docs" / "api.md").write_text(api.page(), encoding="utf-8")
for path in regions.pages(ROOT):
    try:
        text = regions.filled(path.read_text(encoding="utf-8"), ROOT / "results" / "reference")
    except ValueError as error:
        raise SystemExit(f"{path.name}: {error}") from None
    path.write_text(text, encoding="utf-8")
