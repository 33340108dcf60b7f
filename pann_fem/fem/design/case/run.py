"""A design from a case file: that of `pann-fem solve`, with a table [design]."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from pann_fem._files import PathLike
from pann_fem._schema import Table, located
from pann_fem.errors import noting, unknown
from pann_fem.fem.case.materials import ANGLE
from pann_fem.fem.case.reader import Case
from pann_fem.fem.case.variables import Variables
from pann_fem.fem.design.case.keys import DesignFile, DesignKeys, SearchKeys
from pann_fem.fem.design.case.terms import READERS, loads_in_use
from pann_fem.fem.design.driver import Design, optimise
from pann_fem.fem.design.output import claim_design, file_names
from pann_fem.fem.design.parameters import cell_field
from pann_fem.fem.design.terms import Term
from pann_fem.fem.parallel import on_root


def design_case(
    path: PathLike,
    *,
    variables: Variables | None = None,
    out: PathLike | None = None,
    fresh: bool = False,
    quiet: bool = False,
    force: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Design:
    """Do what `pann-fem design` does. Collective.

    Args:
        variables: In place of the values that the case gives them.
        out: The folder of results, in place of the case's.
        fresh: Start from the case's t, even if a search for this very case could be resumed.
        quiet: Print no progress.
        force: Replace even an input, or a file in the folder that no design has written.

    Raises:
        InputError: The case cannot be used.
        ConvergenceError: The part cannot be solved for the t that the search starts from.
    """
    case = Case(path, keys=DesignFile, variables=variables, comm=comm)
    assert isinstance(case.top, DesignFile)
    section = case.top.design
    label = search_label(case)  # before the terms add their files
    options = section.stated(SearchKeys.model_fields)
    t = _starting_fields(case, section)
    if any(one.angle is not None for one in case.materials) and ANGLE in t:
        _bound_angle(options, len(t))
    holders = [one.region for one in case.materials if t.keys() & one.names]
    if len(holders) == 1:
        options.setdefault("region", holders[0])
    terms = _read_terms(case, section, t)
    if case.probes:
        with located(case.top):
            terms[0].problem.probe(list(case.probes.values()))
    folder = case.folder if out is None else Path(out)
    case.claim(folder / "solution", force=force)
    has_levels = "levels" in options
    dim = case.domain.dim
    names = file_names(len(t), dim, has_levels=has_levels)
    on_root(comm, lambda: claim_design(folder, names, reads=case.inputs, force=force))
    options |= {"out": folder, "resume": not fresh, "label": search_label(case)}
    options |= {"quiet": quiet, "force": force}
    with located(section), noting(case.warnings):
        design = optimise(terms, t, **options)

    problem = terms[0].problem
    problem.reset()
    stamp = design_stamp(case, label, folder)
    results = case.results(problem, folder / "solution", force=force, stamp=stamp)
    with results:
        steps = case.steps if problem.loads == tuple(case.loads) else len(case.steps)
        problem.solve(steps, on_step=results.record, check_range=False)
    if comm.rank == 0 and not quiet:
        print(_conclusion(design, folder), flush=True)
    return design


def _bound_angle(options: dict[str, Any], parameters: int) -> None:
    """An angle has no trained range, but half a turn holds all directions."""
    bounds = options.get("bounds", {})
    if isinstance(bounds, dict) and not (parameters == 1 and "levels" in options):
        options["bounds"] = {ANGLE: [-90.0, 90.0]} | bounds


def _starting_fields(case: Case, section: DesignKeys) -> dict[str, Any]:
    """The designed parameters by name: as the materials give them, or else in mid-range."""
    known = {name: None for one in case.materials for name in one.names}
    of_models = {name: None for model in case.models.values() for name in model.parameter_names}
    names = list(of_models or known) if section.parameters is None else section.parameters
    if not names:
        raise section.error("there is no parameter to design: use a model with one, or an angle.")
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise unknown("parameter", name, known, where=section.place)
    given = case.cell_t()
    fields = {
        name: given[name] if name in given else cell_field(case.domain, 0.0) for name in names
    }
    for material in case.materials:
        model = material.model
        cells = case.domain.cells(material.region)
        if model is None:
            continue
        for name, span in zip(model.parameter_names, model.parameter_ranges, strict=True):
            if name in fields and material.t is None:
                t = fields[name]
                t.x.array[t.function_space.dofmap.list[cells]] = sum(span) / 2
                t.x.scatter_forward()
    return fields


def _read_terms(case: Case, design: DesignKeys, t: dict[str, Any]) -> list[Term]:
    """The terms, those for the case's own loads first. Only load cases in use become problems."""
    tables = [(read, one) for kind, read in READERS.items() for one in getattr(design, kind)]
    if not tables:
        kinds = ", ".join(f"[[design.{kind}]]" for kind in READERS)
        raise case.top.error(f"it has no objective: add one of {kinds}.")
    loads = loads_in_use(case, design.load_case, [section for _, section in tables])
    problems = {name: case.problem(t=t, loads=own) for name, own in loads.items()}
    terms: list[Term] = []
    for read, section in tables:
        with located(section):
            terms += read(section, case, problems[section.load_case])
    return sorted(terms, key=lambda term: term.problem is not problems.get(None))


def search_label(case: Case) -> str:
    """A digest of the case and its files, without the keys that only say when to stop."""
    given = case.top.given.get("design", {})
    stops = ("iterations", "tolerance")
    return case.fingerprint(design={key: x for key, x in given.items() if key not in stops})


def design_stamp(case: Case, label: str, folder: Path) -> str:
    """Ties the field in a folder to its case, whose label is given, and to the terms' files."""
    assert isinstance(case.top, DesignFile)
    design = case.top.design
    tables: list[Table] = [term for kind in READERS for term in getattr(design, kind)]
    tables += [obstacle for loads in design.load_case for obstacle in loads.obstacle]
    values = [x for table in tables for x in table.stated(("file", "points", "curve")).values()]
    files = [case.path.parent / name for name in values if isinstance(name, str)]
    return case.digest(label, [*files, folder / "t.csv"])


def _loss(design: Design) -> str:
    """What rounding costs: as a share of the objective or, where that is near zero, of the gain."""
    assert design.rounded_objective is not None
    change = design.rounded_objective - design.objective
    gain = design.history[0] - design.objective
    if abs(change) < abs(design.objective):
        return f" ({change / abs(design.objective):+.1%})"
    if 0.0 < change < gain:
        return f" (it keeps {1.0 - change / gain:.1%} of the gain)"
    return " (no better than the start: give more levels)" if change > 0.0 else ""


def _conclusion(design: Design, folder: Path) -> str:
    count = len(design.history) - 1
    ending = "converged" if design.converged else "not converged: raise 'iterations' to go on"
    lines = [
        f"objective {design.objective:.6g}, from {design.history[0]:.6g}, "
        f"in {count} iterations ({ending})"
    ]
    if design.rounded_objective is not None:
        lines.append(f"rounded to the levels: {design.rounded_objective:.6g}{_loss(design)}")
    return "\n".join([*lines, f"done: see design.png, t.csv and solution/ in {folder}"])
