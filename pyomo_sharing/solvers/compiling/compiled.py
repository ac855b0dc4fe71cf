"""A Pyomo instance, compiled once to sparse matrices. After that, only its parameters' values change."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.errors import CaseError
from pyomo_sharing.locks import PYOMO_LOCK
from pyomo_sharing.solvers.compiling import components
from pyomo_sharing.solvers.compiling.formulas import Constants, Formulas, separable_terms, terms_of
from pyomo_sharing.solvers.compiling.row_formulas import RowFormulas
from pyomo_sharing.solvers.program import Program

_UNREADABLE = (ValueError, ArithmeticError)  # a parameter without a value, say, or a variable as a bound


class CompiledModel:
    """`varying` names the mutable parameters that `set` and `tiled` may change.

    Constraints other than a block's `nonlinear_laws` must be linear, unless the model `may_be_nonlinear`.
    Components indexed by (id, period) come and go as arrays of periods x ids.
    """

    def __init__(
        self, instance: pyo.ConcreteModel, varying: Sequence[str] = (), may_be_nonlinear: bool = False
    ) -> None:
        components.require_algebraic(instance)
        if ordered_sets := components.active(instance, pyo.SOSConstraint):
            raise components.BeyondMatricesError(
                f"The SOSConstraint {ordered_sets[0].name} is beyond the built-in solvers.",
                "Name a solver that takes special ordered sets, such as gurobi, cplex_direct or xpress.",
            )
        self.instance = instance
        self.constraints = components.active(instance, pyo.Constraint)
        self.variables = [v for v in components.active(instance, pyo.Var) if not v.fixed]
        self._column = {id(variable): column for column, variable in enumerate(self.variables)}
        self._row = {id(constraint): row for row, constraint in enumerate(self.constraints)}
        self._located: dict[str, Ints] = {}
        self._symbolic = bool(varying)
        self._constants = Constants({name: instance.find_component(name) for name in varying})
        self._nonlinear, self._may_be_nonlinear = RowFormulas(self._constants), may_be_nonlinear
        with PYOMO_LOCK, PauseGC():
            objective = self._read_objective()
            self._compile_constraints()  # after this, every variable has its column
            self._compile_bounds()
            self._compile_objective(objective)
        self._values: dict[str, Floats] = {}
        self._plain_matrix: sparse.csc_matrix | None = None

    def set(self, name: str, values: Floats) -> None:
        self._values[name] = np.array(np.transpose(values), float).reshape(-1, 1)

    def columns(self, name: str) -> Ints:
        """The program's column of each entry of a variable."""
        return self._positions(name, self._column)

    def rows(self, name: str) -> Ints:
        """The program's row of each entry of a constraint."""
        return self._positions(name, self._row)

    def _positions(self, name: str, position: dict[int, int]) -> Ints:
        if name not in self._located:
            entries = [position[id(entry)] for entry in self.instance.find_component(name).values()]
            self._located[name] = np.array(entries, int).reshape(-1, len(self.instance.periods)).T
        return self._located[name]

    def program(self) -> Program:
        """The program at the parameters' current values."""
        return self.tiled(self._values, 1)

    def tiled(self, values: Mapping[str, Floats], copies: int) -> Program:
        """So many independent copies, with parameters as entries x copies. Rows and columns go likewise."""
        constants, size = self._constants.matrix(values, copies), len(self.variables)
        curvature = self._curvature(constants)
        return Program(
            matrix=self._matrix(constants),
            row_lower=self._row_lower(constants).ravel(),
            row_upper=self._row_upper(constants).ravel(),
            lower=self._lower(constants).ravel(),
            upper=self._upper(constants).ravel(),
            cost=self._cost(constants).ravel(),
            hessian=_repeated(curvature, *self._hessian_cells, (size, size)) if curvature.any() else None,
            smooth=None if self._smooth is None else partial(self._smooth.smooth, constants),
            nonlinear=self._nonlinear.tiled(constants),
        )

    def _matrix(self, constants: Floats) -> sparse.csc_matrix:
        """The same object for as long as it cannot change, which keeps the back ends warm."""
        is_plain = self._coefficients.is_plain and constants.shape[1] == 1
        if is_plain and self._plain_matrix is not None:
            return self._plain_matrix
        matrix = _repeated(
            self._coefficients(constants), *self._cells, (len(self.constraints), len(self.variables))
        )
        if is_plain:
            self._plain_matrix = matrix
        return matrix

    def _vector(self, expressions: Iterable[Any]) -> Formulas:
        entries = list(expressions if self._symbolic else map(pyo.value, expressions))
        return Formulas(len(entries), range(len(entries)), entries, self._constants)

    def _columns_of(self, variables: Sequence[Any]) -> list[int]:
        """A variable from outside the active blocks gets its column when it is first used."""
        try:
            return [self._column[id(variable)] for variable in variables]
        except KeyError:
            for variable in variables:
                if id(variable) not in self._column:
                    self._column[id(variable)] = len(self.variables)
                    self.variables.append(variable)
            return self._columns_of(variables)

    def _compile_bounds(self) -> None:
        components.require_continuous(self.variables)
        ranges = [(v.lower, v.upper) if self._symbolic else v.bounds for v in self.variables]
        self._lower = self._vector(-np.inf if lower is None else lower for lower, _ in ranges)
        self._upper = self._vector(np.inf if upper is None else upper for _, upper in ranges)

    def _compile_constraints(self) -> None:
        starts, columns, lowers, uppers = [0], [], [], []
        coefficients: list[Any] = []
        for row, constraint in enumerate(self.constraints):
            try:
                lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=not self._symbolic)
                linear = generate_standard_repn(body, compute_values=not self._symbolic, quadratic=False)
            except _UNREADABLE as error:
                raise CaseError(f"The constraint {constraint.name} cannot be read: {error}") from error
            constant = linear.constant
            if linear.nonlinear_expr is not None:
                constant = constant + self._add_nonlinear(row, linear.nonlinear_expr)
            columns += self._columns_of(linear.linear_vars)
            coefficients += linear.linear_coefs
            starts.append(len(columns))
            lowers.append(-np.inf if lower is None else lower - constant)
            uppers.append(np.inf if upper is None else upper - constant)
        self._cells = np.arange(len(self.constraints)).repeat(np.diff(starts)), np.array(columns, int)
        self._coefficients = self._vector(coefficients)
        self._row_lower, self._row_upper = self._vector(lowers), self._vector(uppers)

    def _add_nonlinear(self, row: int, expression: Any) -> Any:
        """Returns the part of the expression that has no variable."""
        name, component = self.constraints[row].name, self.constraints[row].parent_component()
        is_law = component.local_name in getattr(component.parent_block(), "nonlinear_laws", ())
        if not (self._may_be_nonlinear or is_law):
            raise components.BeyondMatricesError(
                f"The constraint {name} is not linear, which this solver needs.",
                "In solve, name ipopt, which finds a local optimum, or a nonlinear solver that Pyomo drives.",
            )
        try:
            terms = list(terms_of(expression))
            for variables, term in terms:
                if variables:
                    self._nonlinear.add(row, variables, self._columns_of(variables), term)
        except CaseError as error:
            raise components.BeyondMatricesError(f"In the constraint {name}, {error}") from None
        return sum(term for variables, term in terms if not variables)

    def _read_objective(self) -> Any:
        objectives = components.active(self.instance, pyo.Objective)
        if len(objectives) != 1:
            refusal = CaseError if objectives else components.BeyondMatricesError
            raise refusal(f"The model needs one active objective, but it has {len(objectives)}.")
        self.sense = int(objectives[0].sense)  # 1 to minimize, -1 to maximize
        try:
            parts = generate_standard_repn(self.sense * objectives[0].expr, compute_values=not self._symbolic)
        except _UNREADABLE as error:
            raise CaseError(f"The objective {objectives[0].name} cannot be read: {error}") from error
        self._columns_of(
            [*parts.linear_vars, *chain.from_iterable(parts.quadratic_vars), *parts.nonlinear_vars]
        )
        return parts

    def _compile_objective(self, parts: Any) -> None:
        size, column = len(self.variables), self._column
        self._cost = Formulas(
            size, [column[id(v)] for v in parts.linear_vars], parts.linear_coefs, self._constants
        )

        # Each term counts in both triangles, so twice on the diagonal.
        left, right = (np.array([column[id(pair[k])] for pair in parts.quadratic_vars], int) for k in (0, 1))
        cells, entry = np.unique(
            np.concatenate([left * size + right, right * size + left]), return_inverse=True
        )
        self._hessian_cells = cells % max(size, 1), cells // max(size, 1)
        self._curvature = Formulas(
            len(cells), entry.tolist(), 2 * list(parts.quadratic_coefs), self._constants
        )

        terms = [] if parts.nonlinear_expr is None else separable_terms(parts.nonlinear_expr)
        positions, functions = [column[id(variable)] for variable, _ in terms], [term for _, term in terms]
        self._smooth = Formulas(size, positions, functions, self._constants) if terms else None
        self.smooth_terms: dict[int, list[Any]] = {}  # by column
        for position, function in zip(positions, functions, strict=True):
            self.smooth_terms.setdefault(position, []).append(function)


def _repeated(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csc_matrix:
    """Copies of a sparse matrix, whose `values` are cells x copies."""
    copies = values.shape[1]
    spread = tuple((index[:, None] * copies + np.arange(copies)).ravel() for index in (rows, columns))
    return sparse.csc_matrix((values.ravel(), spread), (shape[0] * copies, shape[1] * copies))
