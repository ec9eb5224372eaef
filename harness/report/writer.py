"""Write the tables, the figures and report.html of a results folder."""

import base64
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import pandas as pd

from harness.analysis import verdicts
from harness.analysis.experiment import EVERYTHING, Experiment
from harness.analysis.section import Figure, Section, Table
from harness.analysis.text import cells, markdown
from harness.records.case import Json
from harness.records.errors import HarnessError, NotMeasured
from harness.records.files import replacing, write_csv, write_text
from harness.records.results import Results
from harness.records.store import Store
from harness.report import provenance
from harness.report.figures import render


@dataclass(frozen=True)
class Report:
    page: Path
    verdicts: pd.DataFrame
    tables: dict[str, pd.DataFrame]  # as readers see them, by name
    broken: list[str]  # experiments whose section raised an error


def write_report(store: Store, experiments: Sequence[Experiment]) -> Report:
    """Make everything that can be made from the records in `store`. Nothing is measured."""
    results = Results(store.records())
    if not results.records:
        raise HarnessError(f"{store.folder} holds no records. `gvfmm reproduce` makes them.")
    judged = verdicts.judge_claims(experiments, results)
    report = Report(store.folder / "report.html", judged, {}, [])
    _write_table(Table("claims", verdicts.tally(judged), judged[verdicts.COLUMNS]), report)
    sections = [_write_section(experiment, results, report) for experiment in experiments]
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("page.html").render(
        tally=verdicts.tally(judged),
        verdicts=judged.to_dict("records"),
        not_measured=verdicts.NOT_MEASURED,
        sections=sections,
        machines=_grid(provenance.machines(results)),
        measurements=_grid(provenance.measurements(experiments, results)),
        failures=provenance.failures(results),
    )
    write_text(report.page, page)
    return report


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
        "paper": section.paper,
        "content": items,
        "timed_on": sorted(results.timed_on),
        "cases": len({case.key for case in experiment.cases(EVERYTHING)}),
        "missing": verdicts.missing_cases(experiment, results),
        "command": verdicts.command_for(experiment, results),
    }


def _write_item(item: str | Table | Figure, report: Report) -> Json:
    if isinstance(item, str):
        return {"text": item}
    if isinstance(item, Table):
        return {"name": item.name, "caption": item.caption, "table": _write_table(item, report)}
    write_csv(report.page.with_name(f"{item.name}.csv"), item.data)
    images = render(item)
    for suffix, content in images.items():
        with replacing(report.page.with_name(f"{item.name}.{suffix}")) as stream:
            stream.write(content)
    svg = base64.b64encode(images["svg"]).decode()
    return {"name": item.name, "caption": item.caption, "svg": svg, "wide": item.panels > 1}


def _write_table(table: Table, report: Report) -> Json:
    shown = report.tables[table.name] = table.data if table.shown is None else table.shown
    write_csv(report.page.with_name(f"{table.name}.csv"), table.data)
    caption = table.caption.replace("*", r"\*")
    write_text(report.page.with_name(f"{table.name}.md"), f"{caption}\n\n{markdown(shown)}")
    return _grid(shown)


def _grid(table: pd.DataFrame) -> Json:
    return {"header": list(table.columns), "rows": cells(table)}
