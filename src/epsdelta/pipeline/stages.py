"""The stages in order, for a problem with no setting left open. The workflow runs the same functions."""

from collections.abc import Sequence
from dataclasses import replace

from epsdelta.abstraction.dynamics import cell_dynamics
from epsdelta.abstraction.grid import Grid, lay_grid
from epsdelta.abstraction.model import abstract_model
from epsdelta.abstraction.relation import Reduction, Relation, compose_relations, gridded_system
from epsdelta.errors import InfeasibleError
from epsdelta.logic.automaton import Automaton
from epsdelta.model import LinearSystem
from epsdelta.pipeline.limits import check_size
from epsdelta.problem import Problem
from epsdelta.record import Branch, Choice, Record, regions_of
from epsdelta.settings import ReductionSettings, RelationRequest
from epsdelta.similarity.relation import Ellipsoid
from epsdelta.synthesis.solve import bound_above, synthesize_strategy
from epsdelta.synthesis.values import Ceiling


def reduce_problem(problem: Problem, automaton: Automaton) -> Reduction | None:
    settings = problem.settings.reduction
    if not isinstance(settings, ReductionSettings):
        return None
    from epsdelta.reduction.quantify import quantify_reduction  # CVXPY is slow to import
    from epsdelta.reduction.reduce import reduce_model

    regions = regions_of(problem, automaton)
    model = reduce_model(problem.model, regions, problem.initial_states, settings)
    return Reduction(
        model, quantify_reduction(problem.model, model, regions, problem.initial_states, settings)
    )


def relate_grid(system: LinearSystem, grid: Grid, request: RelationRequest) -> Ellipsoid | None:
    """The requested ellipsoid between the gridded ``system`` and its grid. The cell relation needs none."""
    if request.is_cell:
        return None
    from epsdelta.similarity.grid_relation import quantify_grid  # CVXPY is slow to import

    dynamics = cell_dynamics(system, grid)
    return quantify_grid(dynamics.system, dynamics.cell_half_widths, request)


def collect_record(
    choice: Choice,
    automaton: Automaton,
    grid: Grid,
    outcomes: Sequence[Branch | str],
    ceiling: Ceiling | None,
) -> Record:
    """``outcomes`` holds, per requested relation, its branch or the reason that it has none."""
    requests = choice.problem.settings.relations or ()
    failures = tuple(
        f"{request}: {outcome}"
        for request, outcome in zip(requests, outcomes, strict=True)
        if isinstance(outcome, str)
    )
    branches = tuple(outcome for outcome in outcomes if isinstance(outcome, Branch))
    if not branches:
        raise InfeasibleError("\n".join(failures))
    return Record(choice, automaton, grid, branches, ceiling, failures)


def solve_below(problem: Problem, automaton: Automaton, reduction: Reduction | None) -> Record:
    """Every stage after the reduction, except the upper bound."""
    settings, system = problem.settings, gridded_system(problem.model, reduction)
    grid = lay_grid(system, settings.grid)
    check_size(problem, automaton, on_this_machine=True)
    outcomes: list[Branch | str] = []
    for request in settings.relations or ():
        try:
            ellipsoid = relate_grid(system, grid, request)
        except InfeasibleError as error:
            outcomes.append(str(error))
        else:
            relation = compose_relations(cell_dynamics(system, grid), reduction, ellipsoid)
            outcomes.append(_solve_branch(problem, automaton, grid, relation))
    return collect_record(Choice(problem), automaton, grid, outcomes, None)


def _solve_branch(problem: Problem, automaton: Automaton, grid: Grid, relation: Relation) -> Branch:
    settings, regions = problem.settings, regions_of(problem, automaton)
    abstraction = abstract_model(
        problem.model, regions, grid, relation, settings.grid.inputs_per_axis, settings.bound
    )
    return Branch(
        relation, abstraction, synthesize_strategy(problem.model, automaton, grid, relation, abstraction)
    )


def with_ceiling(record: Record) -> Record:
    """A reduced model restricts the inputs, so it says nothing about what other controllers can do."""
    if record.branches[0].relation.reduction is not None:
        return record
    problem, automaton = record.problem, record.automaton
    return replace(
        record, ceiling=bound_above(problem.model, regions_of(problem, automaton), automaton, record.grid)
    )
