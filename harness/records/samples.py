"""The samples of time in a record: lists with an entry for each, and the rounds they belong to."""

from collections.abc import Sequence

from harness.records.case import Json

MARKS = ("disturbed", "rounds", "sliced")


def with_samples(result: Json, later: Json) -> Json:
    """`result` brought up to date by a `later` one, with the samples of both."""
    merged = result | later
    if "sliced" in merged:
        result, later = (
            {"sliced": [False] * len(r.get("timings", []))} | r for r in (result, later)
        )
    for name in filter(_is_sampled, later):
        merged[name] = result.get(name, []) + later[name]
    times = [name for name in merged if name.endswith("timings")]
    return merged | {name.removesuffix("timings") + "seconds": min(merged[name]) for name in times}


def united(result: Json, later: Json) -> Json:
    """Two results of one case as one. A round that both have is taken once."""
    if "rounds" not in result:
        return result | later
    if "rounds" not in later:
        return result
    new = [i for i, began in enumerate(later["rounds"]) if began not in result["rounds"]]
    fresh = {name: [later[name][i] for i in new] for name in filter(_is_sampled, later)}
    return with_samples(result, later | fresh)


def _is_sampled(name: str) -> bool:
    return name in MARKS or name.endswith("timings")


def shared_rounds(results: Sequence[Json]) -> dict[float, list[int]]:
    """For each round in which all `results` have a usable sample, where each has it.

    Other work on the machine spoils a sample. The exception is one that an earlier release took
    in slices, in turn with its rivals: those were slowed alike.
    """
    places = []
    for result in results:
        rounds, sliced = (result.get(name) for name in ("rounds", "sliced"))
        places.append(
            {
                began: i
                for i, began in enumerate(rounds if isinstance(rounds, list) else [])
                if (isinstance(sliced, list) and sliced[i]) or not result["disturbed"][i]
            }
        )
    shared = set.intersection(*map(set, places)) if places else set()
    return {began: [own[began] for own in places] for began in sorted(shared)}
