"""Write the tables, the figures and report.html of a results folder."""

import base64
import re
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path

import jinja2
import pandas as pd

from harness.analysis import EVERYTHING, Experiment, Figure, Section, Table, verdicts
from harness.analysis.experiment import cases_of
from harness.analysis.text import cells, latex, markdown
from harness.experiments.paper.reading_grid import NOTE, StoredReading, for_report
from harness.experiments.paper.readings import best_reading
from harness.experiments.sweep_section import SWEEPS
from harness.records import HarnessError, Json, NotMeasured, Results, Store
from harness.records.files import csv_text
from harness.records.outputs import PAGE, ReportFiles
from harness.report.figures import NARROW_SVG, render

TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
FIGURES = "figures"  # the folder for the figures and tables of sweeps
# The parts of the page, by the least `order` of their experiments.
PARTS = {100: "Further experiments", 30: "Beyond the paper", 16: "The paper's other claims"}
PARTS |= {0: "The paper's table and figures"}


@dataclass(frozen=True)
class Report:
    page: Path
    verdicts: pd.DataFrame
    on_readings: str  # which reading of the paper the verdicts are for, and how it fits
    tables: list[Table]  # each with what it has `shown`
    broken: list[str]  # experiments whose section raised an error
    files: ReportFiles


def write_report(
    store: Store,
    experiments: Sequence[Experiment],
    template: str = "",
    stored: Results | None = None,
) -> Report:
    """Make everything that can be made from the records: `stored`, or else those in `store`.

    `template` names a file in `templates/`. By default it is the paper's page if there are claims
    of 1996, and otherwise the plain one.
    """
    stored = stored or Results(store.records())
    if not stored.records:
        raise HarnessError(f"{store.folder} holds no records. `gvfmm reproduce` makes them.")
    results = for_report(stored, experiments)
    judged = verdicts.judge_claims(experiments, results)
    of_1996, on_readings = (judged.source == "1996").any(), ""
    if of_1996:
        on_readings = NOTE if isinstance(results, StoredReading) else best_reading(results)
    files = ReportFiles(store.folder, store.outputs)
    report = Report(store.folder / PAGE, judged, on_readings, [], [], files)
    if len(judged):
        _write_verdicts(report)
    apart = replace(report, files=ReportFiles(store.folder / FIGURES, store.outputs))
    sections = [
        _write_section(one, results, apart if one.name == SWEEPS else report) for one in experiments
    ]
    page = TEMPLATES.get_template(template or ("paper.html" if of_1996 else "page.html")).render(
        verdicts=judged.to_dict("records"),
        of_1996=of_1996,
        on_readings=on_readings,
        tally=verdicts.tally(judged[judged.source == "1996"]),
        expected=_heading(judged),
        sections=sections,
        provenance=provenance(experiments, stored),
        failures=[f"{r.label}: {r.error.splitlines()[0]}" for r in stored.records if r.error],
    )
    report.files.write(PAGE, page)
    report.files.finish()
    if any(one.name == SWEEPS for one in experiments):
        apart.files.finish()
    return report


def _heading(judged: pd.DataFrame) -> str:
    """Over what the claims expect."""
    return judged.source.iloc[0] if judged.source.nunique() == 1 else "Expected"


def _write_verdicts(report: Report) -> None:
    judged = report.verdicts
    claims = judged[verdicts.COLUMNS]
    shown = claims.loc[:, :"reason"].assign(verdict=judged.in_full)
    shown = shown.rename(columns={"paper": _heading(judged)})
    _write_table(Table("claims", verdicts.tally(judged), claims, shown=shown), report)
    report.files.write("checks.csv", csv_text(verdicts.checks_table(judged)))


def _marked_up(text: str) -> str:
    """Escaped, with subscripts. Our method is set as code, so that none takes it for the paper."""
    html = re.sub(r"\bPaper\b", "<code>gvfmm.Paper</code>", escape(text))
    html = re.sub(r"\b(E|l)_(J|max)", r"\1<sub>\2</sub>", html)
    return re.sub(r"[\d.]+e?-\d\w*|--\w+", r'<span class="word">\g<0></span>', html)  # 1e-10


TEMPLATES.globals.update(cells=cells, marked_up=_marked_up)


def _write_section(experiment: Experiment, results: Results, report: Report) -> Json:
    results.timed_on.clear()
    try:
        section = experiment.section(results)
        items = [_write_item(item, report) for item in section.items]
    except NotMeasured:
        section, items = Section([]), []
    except OSError:
        raise
    except Exception as error:  # one faulty plot must not cost the rest of the report
        traceback.print_exc()
        report.broken.append(experiment.name)
        section, items = Section([]), [{"text": f"This section could not be made: {error!r}"}]
    return {
        "name": experiment.name,
        "title": experiment.title,
        "order": experiment.order,
        "part": next(part for order, part in PARTS.items() if max(experiment.order, 0) >= order),
        "paper": section.paper,
        "source": "In 1996" if experiment.source == "1996" else experiment.source,
        "content": items,
        "timed_on": sorted(results.timed_on),
        "cases": len({case.key for case in cases_of(experiment, EVERYTHING)}),
        "missing": verdicts.missing_cases(experiment, results),
        "command": verdicts.command_for(experiment, results),
    }


def _write_item(item: str | Table | Figure, report: Report) -> Json:
    if isinstance(item, str):
        return {"text": item}
    data = (report.files.folder / f"{item.name}.csv").relative_to(report.page.parent).as_posix()
    named = {"name": item.name, "caption": item.caption, "data": data}
    if isinstance(item, Table):
        return named | {"table": _write_table(item, report)}
    report.files.write(f"{item.name}.csv", csv_text(item.data))
    images = render(item)
    inline = {key: base64.b64encode(images[key]).decode() for key in ("svg", NARROW_SVG)}
    del images[NARROW_SVG]
    for suffix, content in images.items():
        report.files.write(f"{item.name}.{suffix}", content)
    return named | {"wide": item.panels > 1} | inline


def _write_table(table: Table, report: Report) -> pd.DataFrame:
    shown = table.data if table.shown is None else table.shown
    report.tables.append(replace(table, shown=shown))
    report.files.write(f"{table.name}.csv", csv_text(table.data))
    caption = table.caption.replace("*", r"\*")
    report.files.write(f"{table.name}.md", f"{caption}\n\n{markdown(shown)}")
    report.files.write(f"{table.name}.tex", latex(shown, table.caption))
    return shown


def provenance(experiments: Sequence[Experiment], results: Results) -> list[pd.DataFrame]:
    """Where the records come from, by machine and day; and which to doubt, by their kind."""
    cases = {case.key: case for one in experiments for case in cases_of(one, EVERYTHING)}
    rows = pd.DataFrame(
        {
            "CPU": r.machine["cpu"],
            "system": r.machine["system"],
            "threads": r.machine["threads"],
            "packages": ", ".join(f"{name} {version}" for name, version in r.packages.items()),
            "day": r.finished[:10],
            "measurement": r.measurement,
            "records": 1,
            "minutes": r.wall_seconds / 60,
            "failed": r.error is not None,
            "from other code": r.key in cases and r.fingerprint != cases[r.key].fingerprint(),
            "samples": len(r.result.get("timings", [])),
            "disturbed samples": sum(r.result.get("disturbed", [])),
        }
        for r in results.records
    )
    machines = rows.groupby(["CPU", "system", "threads", "packages", "day"], as_index=False)
    kinds = rows.loc[:, "measurement":].groupby("measurement", as_index=False)
    return [machines[["records", "minutes"]].sum(), kinds.sum()]
