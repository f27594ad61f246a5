"""Reads all the inputs of a call, here or on a cluster, under one plan and one set of options."""

from dataclasses import replace
from functools import partial

import numpy as np

from causalreg_cli.data import plan as planning
from causalreg_cli.data.labels import canonical
from causalreg_cli.data.matching import matched
from causalreg_cli.data.names import Names, loose
from causalreg_cli.data.opening import is_archive, opened
from causalreg_cli.data.plan import Plan
from causalreg_cli.data.scan import Scan, Term, scan
from causalreg_cli.data.sources import Source, check_sources
from causalreg_cli.data.summary import Summary
from causalreg_cli.errors import CausalregError, Remarks, UsageError, quoted
from causalreg_cli.options.calls import flat, updated
from causalreg_cli.options.groups import Options
from causalreg_cli.options.values import flag

# These decide which rows go to which block, so they cannot change after the pass.
_FIXED = ("target", "weights", "env", "obs_value", "shifted_value", "fold_by", "block_rows", "seed")
_TEXT_ONLY = ("na", "separator", "decimal", "encoding", "skip_rows")


def read_source(source: Source, plan: Plan | None, options: Options) -> Summary:
    """The work of one file, which is the same on a worker and at home."""
    remarks = Remarks()
    with opened(source, options.reading, [options.columns.target], remarks) as content:
        if isinstance(content, Summary):
            return content
        plan = plan or planning.decide(content, options)
        return Summary(plan, options, [scan(content, plan, options, remarks)])


def plan_source(source: Source, options: Options) -> Plan:
    with opened(source, options.reading, [options.columns.target], Remarks()) as content:
        return content.plan if isinstance(content, Summary) else planning.decide(content, options)


def read_sources(sources: list[Source], options: Options) -> tuple[Plan, Options, list[list[Scan]]]:
    """The plan, the options with what summaries have fixed, and each source's scans."""
    if not options.reading.scheduler:
        check_sources(sources)
    # Summaries go first, because the options fixed in them apply to the other files too.
    read = {
        at: read_source(each, None, options) for at, each in enumerate(sources) if is_archive(each)
    }
    for summary in read.values():
        options = _adopted(options, summary)
    plan = planning.narrowed(read[0].plan, options) if 0 in read else None
    if options.reading.scheduler:
        unread = {at: source for at, source in enumerate(sources) if at not in read}
        read |= _read_on_cluster(unread, plan, options)

    scans = []
    for at, source in enumerate(sources):
        summary = read[at] = read.get(at) or read_source(source, plan, options)
        if summary.saved:
            options = _adopted(_settled(options) if at else options, summary)
            plan = plan or planning.narrowed(summary.plan, options)
        plan = plan or summary.plan
        scans.append(_conformed(summary, plan, options) if summary.saved else summary.scans)
    assert plan is not None
    _check_reading_options(options, list(read.values()))
    _check_excluded(options, [each for own in scans for each in own])
    na = dict.fromkeys(token for summary in read.values() for token in summary.options.reading.na)
    return plan, updated(options, {"na": tuple(na)}), scans


def _read_on_cluster(
    sources: dict[int, Source], plan: Plan | None, options: Options
) -> dict[int, Summary]:
    from causalreg_cli.data.cluster import connected, for_workers

    if not sources:
        raise UsageError("--scheduler has no effect on summaries, which are already read.")
    remote = [for_workers(source) for source in sources.values()]
    with connected(str(options.reading.scheduler)) as run:
        plan = plan or run(partial(plan_source, options=options), remote[:1])[0]
        summaries = run(partial(read_source, plan=plan, options=options), remote)
    return dict(zip(sources, summaries, strict=True))


def _settled(options: Options) -> Options:
    """Once rows have been dealt, the defaults are as binding as the options that were given."""
    return replace(options, given=options.given | set(_FIXED))


def _adopted(options: Options, summary: Summary) -> Options:
    ours, theirs = flat(options), flat(summary.options)
    for name in options.given & set(_FIXED):
        if _comparable(ours[name]) != _comparable(theirs[name]):
            raise UsageError(
                f"{summary.saved} was summarized {_spelt(name, theirs[name])}, but the rest of "
                f"this call is {_spelt(name, ours[name])}. Summarize it again, or make them agree."
            )
    return updated(options, {name: theirs[name] for name in _FIXED if name not in options.given})


def _comparable(value: object) -> set[str]:
    values = value if isinstance(value, tuple) else () if value is None else (value,)
    return set(map(loose, canonical(list(map(str, values)))))


def _spelt(name: str, value: object) -> str:
    values = value if isinstance(value, tuple) else () if value is None else (value,)
    return (
        "with " + " ".join(f"{flag(name)} {each}" for each in values)
        if values
        else f"without {flag(name)}"
    )


def _conformed(summary: Summary, plan: Plan, options: Options) -> list[Scan]:
    """A summary's scans, with their terms named as in the plan."""
    own = summary.plan.features
    names = Names([feature.name for feature in own], str(summary.saved))
    features = matched(names, plan, options, own.__getitem__)
    categorical = names.require_each(options.columns.categorical, "--categorical")
    for at, feature in features.items():
        if bool(own[at].max_levels) != (bool(feature.max_levels) or at in categorical):
            kind = "a category" if own[at].max_levels else "numbers"
            raise UsageError(
                f"{summary.saved} holds {quoted(feature.name)} as {kind}, unlike the rest of this "
                "call. Summarize every file with the same --categorical."
            )
    renamed = {own[at].name: feature.name for at, feature in features.items()}
    renamed[summary.plan.target] = plan.target
    scans = []
    for each in summary.scans:
        if each.gaps.rows and options.reading.missing == "error":
            raise CausalregError(
                f"{summary.saved} was summarized without {each.gaps.described()}. Fill them in, "
                "or accept that with --missing drop."
            )
        used = [at for at, term in enumerate(each.terms) if term.column in renamed]
        terms = [Term(renamed[each.terms[at].column], each.terms[at].level) for at in used]
        parts = {part: dealt.select(np.array(used)) for part, dealt in each.parts.items()}
        units = {renamed[name]: unit for name, unit in each.units.items() if name in renamed}
        scans.append(replace(each, terms=terms, parts=parts, units=units))
    return scans


def _check_reading_options(options: Options, summaries: list[Summary]) -> None:
    given = flat(options)
    for name in options.given & set(_TEXT_ONLY):
        if all(flat(summary.options)[name] != given[name] for summary in summaries):
            raise UsageError(
                f"{flag(name)} has no effect on summaries, which are already read. Give it to "
                "causalreg summarize."
            )


def _check_excluded(options: Options, scans: list[Scan]) -> None:
    """Each name must be a column of some file: a misspelt one would leave a feature in."""
    everything = {loose(name): name for each in scans for name in each.header}
    names = Names(list(everything.values()), scans[0].name)
    names.require_each(options.columns.exclude, "--exclude")
