"""Run seeds on worker processes, one line of a log for each. The log outlives any crash."""

import faulthandler
import json
import multiprocessing
import time
import traceback
from collections import Counter, defaultdict
from multiprocessing.connection import wait

LONGEST_CASE = 900  # seconds; past this a worker is taken to hang


def read_log(path):
    """Records by seed. A line cut short by a crash is as good as not run."""
    records = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        try:
            record = json.loads(line)
        except ValueError:
            continue
        records[record["seed"]] = record
    return records


def run(function, groups, processes, path):
    """Yield the record of each seed. The seeds of a group go to one worker, in order."""
    groups, workers = [list(group) for group in groups if group], {}
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        while groups or workers:
            while groups and len(workers) < processes:
                ours, theirs = multiprocessing.Pipe()
                spawn = multiprocessing.get_context("spawn")
                process = spawn.Process(target=_serve, args=(function, theirs), daemon=True)
                process.start()
                theirs.close()
                workers[ours] = process, groups.pop(0)
                ours.send(workers[ours][1][0])
            for pipe in wait(list(workers)):
                record = _collect(pipe, workers, groups)
                with path.open("a") as log:
                    log.write("\n" + json.dumps(record))
                yield record
    finally:
        for process, _ in workers.values():
            process.kill()


def _collect(pipe, workers, groups):
    """A worker's record. It then gets its next seed, or is given up."""
    process, seeds = workers[pipe]
    seed = seeds.pop(0)
    try:
        record = pipe.recv()
    except (EOFError, OSError):
        process.join()
        del workers[pipe]
        groups[:0] = [seeds] if seeds else []
        return {"seed": seed, "failure": f"the process died with exit code {process.exitcode}"}
    if not seeds and groups:
        seeds += groups.pop(0)
    if seeds:
        pipe.send(seeds[0])
    else:
        del workers[pipe]
        pipe.close()
        process.join()
    return {"seed": seed} | record


def _serve(function, pipe):
    faulthandler.enable()
    while True:
        try:
            seed, start = pipe.recv(), time.process_time()
        except EOFError:
            return
        faulthandler.dump_traceback_later(LONGEST_CASE, exit=True)
        try:
            record = function(seed)
        except Exception:
            record = {"failure": traceback.format_exc(limit=-2)}
        faulthandler.cancel_dump_traceback_later()
        pipe.send(record | {"seconds": time.process_time() - start})


def failures(record):
    """What is wrong with a case, in words. NaN is wrong."""
    return (
        [record["failure"]]
        if "failure" in record
        else [
            f"{name} is off by {error:.2e}, {error / max(tol, floor):.3g} times what is allowed"
            for name, error, tol, floor in record["errors"]
            if not error <= max(tol, floor)
        ]
    )


def summary(records):
    """Lines of text: the worst ratios of each check, and the failing seeds."""
    ratios = defaultdict(lambda: ([], []))
    for record in records:
        for name, error, tol, floor in record.get("errors", []):
            ratios[name][floor > tol].append((error / max(tol, floor), record["seed"]))
    yield f"{'':28}{'against tol':>30}{'against the floor of rounding':>34}"
    yield f"{'':28}" + "{:>10}{:>10}{:>10}    ".format("checks", "worst", "seed") * 2
    for name, kinds in sorted(ratios.items()):
        cells = (
            "{:10}{:10.3g}{:10}".format(len(k), *max(k)) if k else f"{0:10}{'':20}" for k in kinds
        )
        yield f"{name:28}{'    '.join(cells)}"
    failing = sorted(record["seed"] for record in records if failures(record))
    routes = Counter(record["route"] for record in records if "route" in record)
    routes = ", ".join(f"{count} by {route}" for route, count in routes.most_common())
    seconds = sum(record.get("seconds", 0) for record in records)
    code = " and ".join(sorted({record["code"] for record in records if "code" in record}))
    yield f"{len(records)} {code} cases, {routes}, in {seconds:.0f} s of CPU"
    yield f"Failing seeds: {' '.join(map(str, failing))}" if failing else "No case failed."
