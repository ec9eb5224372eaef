import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def run(page):
    blocks = re.findall(
        r"```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL
    )
    names = {}
    exec(compile("\n".join(blocks), page, "exec"), names)
    return names


def test_the_examples_run_in_order():
    names = run("python.md")
    assert names["mf"].converged
    assert abs(names["forces"].sum(axis=0)).max() < 1e-4


def test_the_example_of_a_hessian():
    bend, *stretches = run("hessian.md")["frequencies"]
    assert 1500 < bend < 1700 and all(3600 < stretch < 4100 for stretch in stretches)
