"""Solve an OpenDSS circuit as finely as its rounding errors allow."""

from voltfed.grid.formats.opendss.session import Dss

# Of the last iteration's change. What is then left is ten or more times less.
_FINE_PU = 1e-6
_EASING = 10.0


class Convergence:
    """Behind a delta winding, rounding alone may move the voltages to earth by 1e-5 pu in each iteration.

    So a tolerance that cannot be met is eased for the rest of the run, but never beyond the file's own.
    """

    def __init__(self, dss: Dss) -> None:
        self._solution = dss.Solution
        self._files_pu = dss.Solution.Convergence()
        self._tolerance_pu = min(_FINE_PU, self._files_pu)
        self._solution.Convergence(self._tolerance_pu)

    def reached(self) -> bool:
        """Solve, and tell whether that converged."""
        solution, tolerance_pu = self._solution, self._tolerance_pu
        solution.SolveSnap()
        while not solution.Converged():
            if tolerance_pu >= self._files_pu:
                solution.Convergence(self._tolerance_pu)
                return False
            tolerance_pu = min(_EASING * tolerance_pu, self._files_pu)
            solution.Convergence(tolerance_pu)
            solution.SolveSnap()
        self._tolerance_pu = tolerance_pu
        return True
