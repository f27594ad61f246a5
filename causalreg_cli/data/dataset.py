"""Joins the scans of all files into the two environments, on one list of columns."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from causalreg_cli.core.blocks import Environments, pool
from causalreg_cli.core.dealt import Dealt
from causalreg_cli.core.moments import ZEROS, Moments
from causalreg_cli.data.labels import canonical
from causalreg_cli.data.matching import lacks_feature
from causalreg_cli.data.opening import is_archive
from causalreg_cli.data.plan import EXCLUDED, Plan
from causalreg_cli.data.reading import read_sources
from causalreg_cli.data.scan import OBSERVATIONAL, SHIFTED, WHOLE, Scan, Term
from causalreg_cli.data.sources import Source
from causalreg_cli.errors import CausalregError, Remarks, UsageError, counted, listed, quoted
from causalreg_cli.options.groups import Options

MIN_ROWS = 3


@dataclass(frozen=True)
class Column:
    """A column that a model reads. The first of a category's `levels` is the reference."""

    name: str
    levels: list[str] | None = None

    def terms(self) -> list[Term]:
        if self.levels is None:
            return [Term(self.name)]
        return [Term(self.name, level) for level in self.levels[1:]]


def coefficient_names(columns: list[Column]) -> list[str]:
    terms = (term for column in columns for term in column.terms())
    return [each.column if each.level is None else f"{each.column}={each.level}" for each in terms]


@dataclass(frozen=True)
class Dataset:
    """`files` name the sources of each environment. `heads` are each file's first rows."""

    environments: Environments
    target: str
    columns: list[Column]
    options: Options
    files: tuple[list[str], list[str]]
    heads: list[tuple[Moments, Moments]]

    @property
    def interpolates(self) -> bool:
        """Whether there are features enough to fit every row exactly."""
        data = self.environments
        return len(data.origin) - 1 + data.intercept >= sum(data.rows)


def read_dataset(
    first: list[Source], second: list[Source], options: Options, remarks: Remarks
) -> Dataset:
    """The observational and the shifted sources; under `--env`, both lists are alike."""
    sources = [*first, *second]
    if not first or not (second or options.columns.env or is_archive(first[0])):
        raise _one_environment()
    plan, options, scans = read_sources(sources, options)
    if not (second or options.columns.env):
        raise _one_environment()
    everything = [scan for own in scans for scan in own]
    report_scans(plan, everything, remarks)
    _check_env_values(everything, options)

    sides: dict[str, list[tuple[Scan, Dealt]]] = {OBSERVATIONAL: [], SHIFTED: []}
    files: dict[str, list[str]] = {OBSERVATIONAL: [], SHIFTED: []}
    for at, own in enumerate(scans):
        default = OBSERVATIONAL if at < len(first) else SHIFTED
        for scan in own:
            for part in list(scan.parts):
                side = default if part == WHOLE else part
                sides[side].append((scan, scan.parts.pop(part)))
                files[side].append(sources[at].name)
    for side, pieces in sides.items():
        _check_rows(side, sum(dealt.rows for _, dealt in pieces), everything)

    columns = _columns(plan, sides, bool(options.columns.features), remarks)
    terms = [*(term for column in columns for term in column.terms()), Term(plan.target)]
    observational, shifted = (_aligned(pieces, terms) for pieces in sides.values())
    heads = [dealt.head for dealt in (*observational, *shifted) if dealt.head]
    environments = pool(observational, shifted, options.selection, options.model.intercept)
    named = list(dict.fromkeys(files[OBSERVATIONAL])), list(dict.fromkeys(files[SHIFTED]))
    return Dataset(environments, plan.target, columns, options, named, heads)


def _one_environment() -> UsageError:
    return UsageError(
        "Two environments are needed. Give an observational file and a shifted one, or split "
        "one file with --env COLUMN --obs-value VALUE."
    )


def report_scans(plan: Plan, scans: list[Scan], remarks: Remarks) -> None:
    for scan in scans:
        for note in scan.notes:
            remarks.note(note)
        if scan.gaps.rows:
            remarks.warn(
                "rows_dropped",
                f"{scan.name}: dropped {scan.gaps.described()}. To keep the rows, fill the gaps "
                "or leave such a column out with --exclude.",
            )
    by_reason = defaultdict(list)
    for name, reason in plan.left_out.items():
        if reason != EXCLUDED:
            by_reason[reason].append(name or "a column")
    if by_reason:
        groups = (f"{listed(names)} ({reason})" for reason, names in by_reason.items())
        remarks.note(f"Left out {'; '.join(groups)}. --features overrides that.")


def _check_env_values(scans: list[Scan], options: Options) -> None:
    columns = options.columns
    if columns.env is None:
        return
    values = sorted({value for scan in scans for value in scan.env_values})
    for mark, value in enumerate(canonical([str(columns.obs_value), *columns.shifted_value])):
        if value not in values:
            raise CausalregError(
                f"No row has {quoted(value)} in the column {quoted(columns.env)}. Give "
                f"{'--shifted-value' if mark else '--obs-value'} one of its values: "
                f"{listed(map(quoted, values), 20) or 'it has none'}."
            )


def _check_rows(side: str, rows: int, scans: list[Scan]) -> None:
    if rows < MIN_ROWS:
        gaps = [f"{scan.name} has {scan.gaps.described()}" for scan in scans if scan.gaps.rows]
        remedy = f"{listed(gaps, 3)}; --exclude leaves a column out." if gaps else "Add more data."
        raise CausalregError(
            f"Too few rows: the {side} data have {counted(rows, 'usable row')}, and a fit needs "
            f"at least {MIN_ROWS}. {remedy}"
        )


def _columns(
    plan: Plan, sides: dict[str, list[tuple[Scan, Dealt]]], chosen: bool, remarks: Remarks
) -> list[Column]:
    scans = [scan for pieces in sides.values() for scan, _ in pieces]
    levels, holder = defaultdict(set), {}
    for scan in scans:
        for term in scan.terms:
            levels[term.column].add(term.level or "")
            holder[term.column] = scan.name
    varying = _varying(list(sides.values()), plan.target)
    for scan in scans:
        for name in sorted(varying - {term.column for term in scan.terms}):
            raise lacks_feature(scan.name, name, holder[name])
    constant = [] if chosen else [name for name in levels if name not in varying]
    if constant:
        remarks.note(
            f"Left out, as constant within each file or environment: {listed(constant, 40)}."
        )
    columns = [
        Column(feature.name, sorted(levels[feature.name]) if feature.max_levels else None)
        for feature in plan.features
        if chosen or feature.name in varying
    ]
    names = coefficient_names(columns)
    if not names:
        reasons = [f"{name or 'a column'} ({why})" for name, why in plan.left_out.items()]
        reasons += [f"{name} (constant)" for name in constant]
        raise CausalregError(
            f"No feature is left to predict {quoted(plan.target)} from. Left out: "
            f"{listed(reasons) or 'none'}. Add a column that varies, or name one in --features."
        )
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise CausalregError(
                f"{quoted(name)} names both a column and a category's level. Rename the column."
            )
    return columns


def _varying(sides: list[list[tuple[Scan, Dealt]]], target: str) -> set[str]:
    """The columns that do more than label the files; if even the target does not, the sides."""
    within_files: set[str] = set()
    within_sides: set[str] = set()
    target_values = set()
    for pieces in sides:
        seen = []
        for scan, dealt in pieces:
            pairs = list(zip(scan.terms, dealt.constants().tolist(), strict=True))
            within_files |= {term.column for term, value in pairs if np.isnan(value)}
            seen.append({(term, value) for term, value in pairs if value or term.level is None})
            target_values.add(dict(pairs)[Term(target)])
        within_sides |= {term.column for term, _ in set.union(*seen) - set.intersection(*seen)}
    if target in within_files:
        return within_files
    if target not in within_sides:
        how = "constant" if len(target_values) == 1 else "constant within each environment"
        raise CausalregError(
            f"The target {quoted(target)} is {how}, so there is nothing to predict. Check --target."
        )
    return within_files | within_sides


def _aligned(pieces: list[tuple[Scan, Dealt]], terms: list[Term]) -> list[Dealt]:
    """Empties `pieces`, so that each file's moments are held only once."""
    aligned = []
    while pieces:
        scan, dealt = pieces.pop(0)
        own = {term: index for index, term in enumerate(scan.terms)}
        aligned.append(dealt.select(np.array([own.get(term, ZEROS) for term in terms])))
    return aligned
