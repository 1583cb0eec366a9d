"""`Estimate`, and how to open and join them. The work is done in the folders below `api`."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from numbers import Number
from typing import TYPE_CHECKING, Any, Literal, NoReturn, Self

import numpy as np
import pandas as pd
import xarray as xr

from xblock.analysis import algebra, curves, gevp
from xblock.analysis.averages import average_replicates
from xblock.analysis.fits import Along, FitOptions, fit_replicates
from xblock.analysis.models import Models
from xblock.analysis.points import checked_weighting
from xblock.api.results import Average, Eigensystem, Fit, Peak
from xblock.checks import by_dimension, flag, one_of, probability, unused
from xblock.display.html import estimate_html
from xblock.display.notation import Notation, parse_spec
from xblock.display.text import as_text, description
from xblock.export import netcdf, with_gvar, with_uncertainties
from xblock.export.netcdf import Engine
from xblock.labels.dims import OBSERVABLE
from xblock.labels.tables import array_to_pandas
from xblock.plotting import plot_estimate
from xblock.plotting.budget import plot_budget
from xblock.replicates import arithmetic, covariance, ensembles
from xblock.replicates.arithmetic import combine, concatenate
from xblock.replicates.core import Replicates
from xblock.replicates.covariance import Dims
from xblock.replicates.derive import Func
from xblock.replicates.mixed_units import in_one_unit
from xblock.stats.timeseries.replicates import error_dof
from xblock.status import Status, status_names

# The operands that arithmetic takes as having no error.
_EXACT = (Number, np.generic, np.ndarray, list, tuple, xr.DataArray, pd.Series, pd.DataFrame)


def _binary(ufunc: np.ufunc, reflected: bool = False) -> Callable[["Estimate", Any], "Estimate"]:
    def operator(self: "Estimate", other: Any) -> "Estimate":
        operands = (other, self) if reflected else (self, other)
        return self.__array_ufunc__(ufunc, "__call__", *operands)

    return operator


class Estimate:
    """A labelled result with its replicates, so that correlations survive every later step.

    It comes from `jackknife`, `bootstrap`, `reweight` or `from_covariance`, and is immutable. Its
    members are DataArrays for xarray input, and floats, Series or DataFrames for pandas input.
    Operators and NumPy's elementwise functions work replicate by replicate, so Estimates from
    the same run stay correlated. Those of different ensembles combine as independent.

    Examples
    --------
    >>> import xblock
    >>> x = xblock.examples.ar(100_000, 0.9, seed=0)
    >>> means = x.to_frame().assign(x2=x**2).blocking.jackknife(n_blocks=100)
    >>> variance = means["x2"] - means["x"] ** 2
    >>> abs(variance.value - 1) < 2 * variance.error
    True
    """

    __slots__ = ("_replicates",)
    _replicates: Replicates

    def __init__(self, replicates: Replicates) -> None:
        if not isinstance(replicates, Replicates):
            raise TypeError(
                "An Estimate comes from jackknife, bootstrap, reweight or Estimate.from_covariance."
            )
        object.__setattr__(self, "_replicates", replicates)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"An Estimate is immutable, so {name!r} cannot be set.")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._replicates,)

    @classmethod
    def from_covariance(cls, value: Any, cov: Any, *, ensemble: str | None = None) -> Self:
        """Make an Estimate from published numbers.

        Its errors propagate linearly. It is independent of every other Estimate, and combines with
        any of them.

        Parameters
        ----------
        value
            A DataArray, a Series, a sequence or a number.
        cov
            Its covariance, labelled as `cov` gives it, or a plain matrix.
        ensemble
            The name under which these numbers appear in a `budget`.

        Examples
        --------
        >>> import pandas as pd, xblock
        >>> value = pd.Series({"a": 1.0, "b": 2.0})
        >>> known = xblock.Estimate.from_covariance(value, [[0.04, 0.03], [0.03, 0.04]])
        >>> print(known["b"] - known["a"])
        1.00(14)
        """
        return cls(covariance.from_covariance(value, cov, ensemble))

    def _shown(
        self,
        array: xr.DataArray,
        power: int = 1,
        columns: Sequence[Hashable] | None = None,
        difference: bool = False,
    ) -> Any:
        """Return a result as the kind of object that the samples were, in its units."""
        if self._replicates.is_pandas:
            if not array.ndim:
                return array.item()
            return array_to_pandas(array, self._replicates.status != Status.ABSENT, columns)
        return self._replicates.units.attach(array, power, difference)

    def _fields(self) -> dict[str, xr.DataArray]:
        replicates = self._replicates
        return {
            "value": replicates.value(),
            "error": replicates.error(),
            "bias": replicates.reduced(replicates.scheme.bias),
            "status": replicates.status.copy(data=status_names(replicates.status)),
        }

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The names of the dimensions."""
        return self._replicates.dims

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each dimension."""
        return self._replicates.status.shape

    @property
    def sizes(self) -> Mapping[Hashable, int]:
        """The length of each dimension, by name."""
        return self._replicates.status.sizes

    @property
    def coords(self) -> xr.Coordinates:
        """The labels."""
        return self._replicates.status.coords.to_dataset().copy(deep=True).coords

    @property
    def n_replicates(self) -> int:
        """The number of `replicates`, of all ensembles together; 0 after `from_covariance`."""
        return ensembles.n_replicates(self._replicates)

    @property
    def value(self) -> Any:
        """The result from all the samples."""
        return self._shown(self._replicates.value())

    @property
    def error(self) -> Any:
        """The standard error. Its square is K - 1 times the variance of K jackknife replicates."""
        return self._shown(self._replicates.error(), difference=True)

    @property
    def bias(self) -> Any:
        """The bias of `value`. For K jackknife replicates, (K - 1) (their mean - value)."""
        return self._shown(self._replicates.reduced(self._replicates.scheme.bias), difference=True)

    @property
    def corrected(self) -> Any:
        """`value` less `bias`."""
        bias = self._replicates.scheme.bias
        return self._shown(self._replicates.reduced(lambda data: data[..., 0] - bias(data)))

    @property
    def status(self) -> Any:
        """A word for each cell: ``"ok"``, or what is wrong with it."""
        return self._shown(
            self._replicates.status.copy(data=status_names(self._replicates.status)), 0
        )

    @property
    def replicates(self) -> Any:
        """The result from each resample, along ``replicate`` (in pandas, along the rows).

        Several ensembles follow each other, scaled so that the textbook formula gives `error`.
        """
        return self._shown(ensembles.textbook_replicates(self._replicates), columns=self.dims)

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """Return the lower and the upper end of value +- error times Student's quantile.

        The quantile has the degrees of freedom of each cell's error: one fewer than the blocks of
        a textbook jackknife, or than the chains if they disagree, and for the automatic jackknife
        those of the spectral estimate. Ensembles add up by Welch and Satterthwaite's formula.
        """
        from scipy.special import stdtrit

        level, replicates = probability("confidence", confidence), self._replicates
        disagree = replicates.status.to_numpy() >= Status.CHAINS_DISAGREE
        dof = error_dof(replicates.data.to_numpy(), replicates.scheme, disagree)
        value, error = replicates.value(), replicates.error()
        reach = error * stdtrit(dof, (1 + level) / 2) * (1 + 1j if value.dtype.kind == "c" else 1)
        return self._shown(value - reach), self._shown(value + reach)

    def budget(self) -> Any:
        """Return each ensemble's share of the variance, along the dimension ``ensemble``.

        The shares of a cell add up to 1, or are NaN if it has no error. Whatever was not declared
        with ``ensemble=`` or ``independent=`` is ``"unnamed"``. ``plot(kind="budget")`` draws them.

        Examples
        --------
        >>> import xblock
        >>> a = xblock.Estimate.from_covariance(1.0, 0.03, ensemble="fine")
        >>> b = xblock.Estimate.from_covariance(2.0, 0.01, ensemble="coarse")
        >>> (a + b).budget().round(2).to_dict()
        {'fine': 0.75, 'coarse': 0.25}
        """
        shares = ensembles.budget(self._replicates)
        return self._shown(shares, 0, [ensembles.ENSEMBLE] if self.dims else None)

    def _matrix(self, dim: Dims, normalise: bool) -> Any:
        dims = covariance.chosen_dims(self._replicates, dim)
        matrix = covariance.matrix(self._replicates, dims, normalise)
        return self._shown(matrix, 0 if normalise else 2, [covariance.second(d) for d in dims])

    def cov(self, dim: Dims = None) -> Any:
        """Return the covariance matrix over one or more dimensions, for each cell of the others.

        The second copy of a dimension is called ``<dim>_2``. By default `dim` is ``observable``,
        or the only dimension. The diagonal is `error` squared.
        """
        return self._matrix(dim, normalise=False)

    def corr(self, dim: Dims = None) -> Any:
        """Return the correlation matrix, labelled as by `cov`; NaN where an error is 0."""
        return self._matrix(dim, normalise=True)

    def sel(
        self,
        indexers: Mapping[Any, Any] | None = None,
        method: str | None = None,
        tolerance: float | None = None,
        drop: bool = False,
        **labels: Any,
    ) -> Self:
        """Select by label, as `xarray.DataArray.sel` does.

        A number also finds a label that differs from it by rounding, as 0.3 does from 0.1 + 0.2.
        """
        cells = self._replicates.status
        for name in (labels := by_dimension("indexers", indexers, labels)):
            one_of("sel", name, dict.fromkeys([*self.dims, *cells.xindexes]), "a dimension")
        if method is None:
            labels = {name: algebra.held_label(cells, name, own) for name, own in labels.items()}
        options = labels, method, tolerance, drop
        return type(self)(
            arithmetic.select_cells(self._replicates, lambda array: array.sel(*options))
        )

    def isel(
        self, indexers: Mapping[Any, Any] | None = None, drop: bool = False, **positions: Any
    ) -> Self:
        """Select by position, as `xarray.DataArray.isel` does."""
        for name in (positions := by_dimension("indexers", indexers, positions)):
            one_of("isel", name, self.dims, "a dimension")
        return type(self)(
            arithmetic.select_cells(self._replicates, lambda a: a.isel(positions, drop=drop))
        )

    def __getitem__(self, label: Any) -> Self:
        """Select along ``observable``, or along the only dimension."""
        return self.sel({covariance.chosen_dims(self._replicates, None)[0]: label})

    __iter__ = None

    if not TYPE_CHECKING:  # a type checker would no longer notice a misspelt method

        def __getattr__(self, name: str) -> xr.DataArray:
            """Return the labels of a dimension, as xarray does, for ``c.where(c.t > 3)``."""
            if name.startswith("_") or hasattr(type(self), name) or name not in self.dims:
                return object.__getattribute__(self, name)
            return self.coords[name]

    def shift(
        self, shifts: Mapping[Any, int] | None = None, fill_value: Any = np.nan, **places: int
    ) -> Self:
        """Move the values along dimensions and leave the labels, as `xarray.DataArray.shift` does.

        The cells that come in are ``no_data``, with no warning, and later steps skip them.

        Examples
        --------
        >>> import numpy as np, pandas as pd, xblock
        >>> t = pd.Index(range(3), name="t")
        >>> c = xblock.Estimate.from_covariance(pd.Series(np.exp(-0.5 * t), t), 1e-6 * np.eye(3))
        >>> print(np.log(c / c.shift(t=-1)))
        t
        0  0.5000(19)
        1  0.5000(32)
        2  nan [no_data]
        """
        return type(self)(
            algebra.shift(self._replicates, by_dimension("shifts", shifts, places), fill_value)
        )

    def roll(
        self, shifts: Mapping[Any, int] | None = None, roll_coords: bool = False, **places: int
    ) -> Self:
        """Move the values round in a circle, as `xarray.DataArray.roll` does."""
        return type(self)(
            algebra.roll(self._replicates, by_dimension("shifts", shifts, places), roll_coords)
        )

    def where(self, cond: Any, other: Any = None, drop: bool = False) -> Self:
        """Keep the cells where `cond` holds, as `xarray.DataArray.where` does.

        `cond` is a labelled array of True and False, or a function that makes one from the values.
        The other cells are ``no_data``, with no warning, or take `other`: a number, a labelled
        array or an Estimate.
        """
        return type(self)(algebra.where(self._replicates, cond, _unwrapped(other), drop))

    def sum(self, dim: Dims = None, *, skipna: bool | None = None) -> Self:
        """Add up over some dimensions, by default all, as `xarray.DataArray.sum` does.

        Cells with no data are skipped, unless ``skipna=False``, and a sum of none has no data.
        The result has the worst status of the others.
        """
        return type(self)(algebra.total(self._replicates, dim, skipna, mean=False))

    def mean(self, dim: Dims = None, *, skipna: bool | None = None) -> Self:
        """Return the plain mean, as `sum` does the sum. `average` weighs the cells instead."""
        return type(self)(algebra.total(self._replicates, dim, skipna, mean=True))

    def integrate(self, coord: Hashable | Sequence[Hashable], *, dim: Hashable = None) -> Self:
        """Integrate by the trapezoidal rule, as `xarray.DataArray.integrate` does.

        The error leaves out the bias of the grid. A point with no data leaves the integral without
        any, so select the range first. `coord` and `dim` are as for `peak`.

        Examples
        --------
        >>> import numpy as np, pandas as pd, xblock
        >>> slope = pd.Series([2.0, 3.0, 6.0], pd.Index([0, 0.5, 1], name="coupling"))
        >>> print(xblock.Estimate.from_covariance(slope, 0.01 * np.eye(3)).integrate("coupling"))
        3.500(61)
        """
        return type(self)(algebra.integrate(self._replicates, coord, dim))

    def interp(
        self,
        coords: Mapping[Any, Any] | None = None,
        method: str = "linear",
        *,
        kwargs: Mapping[str, Any] | None = None,
        **positions: Any,
    ) -> Self:
        """Interpolate along dimensions, as `xarray.DataArray.interp` does.

        A position may be an Estimate, such as a `root`, whose error then carries over. The result
        has the worst status of its neighbours, and is ``no_data`` outside the range.
        """
        where = {
            name: _unwrapped(x) for name, x in by_dimension("coords", coords, positions).items()
        }
        return type(self)(algebra.interp(self._replicates, where, method, kwargs))

    def apply(self, func: Func) -> Self:
        """Return the Estimate of any function of this one.

        `func` gets a DataArray with one more dimension, ``replicate``, which it must keep. It
        returns a DataArray, or a dict of them, which becomes the dimension ``observable``.
        """
        return type(self)(arithmetic.apply_function(self._replicates, func))

    def to_dataset(self) -> xr.Dataset:
        """Return ``value``, ``error``, ``bias`` and ``status`` as a Dataset."""
        fields = self._fields()
        unused(fields, [*self.dims, *self._replicates.status.coords])
        attach = self._replicates.units.attach
        return xr.Dataset(
            {name: attach(a, int(name != "status"), name != "value") for name, a in fields.items()}
        )

    def to_dataframe(self) -> pd.DataFrame:
        """Return ``value``, ``error``, ``bias``, ``status`` and other labels, one row a cell."""
        fields, present = self._fields(), self._replicates.status != Status.ABSENT
        unused(fields, [*self.dims, *present.coords])
        dataset = xr.Dataset(fields)
        if not self.dims:
            dataset = dataset.expand_dims(OBSERVABLE if OBSERVABLE in dataset.coords else "index")
        table = dataset.to_dataframe(self.dims or None)[present.to_numpy().ravel()]
        return table[[*fields, *(name for name in table.columns if name not in fields)]]

    __pandas_priority__ = 5000  # so that series * estimate comes here

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        known = all(isinstance(x, (Estimate, *_EXACT)) or hasattr(x, "magnitude") for x in inputs)
        numeric = not ufunc.signature and any(types.endswith("->d") for types in ufunc.types)
        if method != "__call__" or options or not known or not numeric:
            return NotImplemented
        return type(self)(combine(ufunc, [_unwrapped(x) for x in inputs]))

    def __array__(self, *args: Any, **options: Any) -> NoReturn:
        raise TypeError(
            "An Estimate is no plain array. Take its .value, use .apply(func), or in arithmetic "
            "with a DataArray put the Estimate first."
        )

    __add__, __radd__ = _binary(np.add), _binary(np.add, True)
    __sub__, __rsub__ = _binary(np.subtract), _binary(np.subtract, True)
    __mul__, __rmul__ = _binary(np.multiply), _binary(np.multiply, True)
    __truediv__, __rtruediv__ = _binary(np.divide), _binary(np.divide, True)
    __pow__, __rpow__ = _binary(np.power), _binary(np.power, True)

    def __neg__(self) -> Self:
        return type(self)(combine(np.negative, [self._replicates]))

    def __pos__(self) -> Self:
        return self

    def __abs__(self) -> Self:
        return type(self)(combine(np.absolute, [self._replicates]))

    @property
    def real(self) -> Self:
        """The real part."""
        return self.apply(lambda array: array.real)

    @property
    def imag(self) -> Self:
        """The imaginary part."""
        return self.apply(lambda array: array.imag)

    def peak(
        self, coord: Hashable, kind: Literal["max", "min"] = "max", *, dim: Hashable = None
    ) -> "Peak[Estimate]":
        """Return the location and the height of the maximum along a coordinate, in each cell.

        In every replicate, the peak is that of a quintic spline through the points near it, and it
        takes its status from those alone. Missing points are skipped, and ``poor_overlap`` points
        hold the peak only if the others rise towards them. A peak at an end of the range is
        ``at_edge``; one that noise blurs, that has a rival as high within its error, or that
        needs a finer grid is ``too_short``.

        Parameters
        ----------
        coord
            A dimension, or a coordinate, which may differ by cell.
        kind
            ``"min"`` finds the minimum.
        dim
            The dimension to follow, if `coord` has several. By default the one without labels.

        Examples
        --------
        >>> import numpy as np, pandas as pd, xblock
        >>> x = pd.Index([0.0, 1.0, 2.0], name="x")
        >>> y = pd.Series(5 - (x - 1.2) ** 2, x)
        >>> xblock.Estimate.from_covariance(y, 0.01 * np.eye(3)).peak("x")
        location: 1.200(43)
        height: 5.000(97)
        """
        return Peak(*map(Estimate, curves.peak(self._replicates, coord, kind, dim)))

    def root(self, coord: Hashable, *, dim: Hashable = None) -> Self:
        """Return the coordinate at which the curve crosses 0, in each cell.

        In every replicate, it is the zero of a quintic spline through up to three points on either
        side, and it takes its status from those alone. Missing points are skipped. With no crossing
        the cell is ``failed``. With several, or if noise hides the slope, it is ``too_short``, and
        holds the clearest. `coord` and `dim` are as for `peak`.

        Examples
        --------
        >>> import numpy as np, pandas as pd, xblock
        >>> x = pd.Index([0.0, 1.0, 2.0], name="x")
        >>> y = xblock.Estimate.from_covariance(pd.Series(x**2, x), 0.01 * np.eye(3))
        >>> print((y - 2).root("x"))
        1.414(31)
        """
        return type(self)(curves.root(self._replicates, coord, dim))

    def eigh(self, dims: Sequence[Hashable], b: Any = None) -> "Eigensystem[Estimate]":
        """Solve A v = lambda v, or with `b` the generalised A v = lambda b v, in each cell.

        Both matrices are replaced by their Hermitian parts. Each replicate's states are matched to
        those of the value by their overlaps, so they keep their identity and their sign. States
        whose gap is within twice its noise are ``too_short``. Where `b` is not positive definite
        the cell is ``failed``, and where A is `b` itself the values are 1 and ``constant``.

        Parameters
        ----------
        dims
            The dimensions of the rows and of the columns.
        b
            An Estimate or a DataArray with the same `dims`. For correlators C(t), ``C.sel(t=t0)``
            gives the variational method (Lüscher and Wolff, Nucl. Phys. B 339, 222).

        Examples
        --------
        >>> import xarray as xr, xblock
        >>> value = xr.DataArray([[2.0, 1.0], [1.0, 2.0]], dims=["i", "j"])
        >>> matrix = xblock.Estimate.from_covariance(value, xr.full_like(value, 0.01))
        >>> print(matrix.eigh(["i", "j"]).values)
        state
        0      3.00(10)
        1      1.00(10)
        """
        return Eigensystem(*map(Estimate, gevp.eigh(self._replicates, dims, _unwrapped(b))))

    def derivative(self, coord: Hashable, *, dim: Hashable = None) -> Self:
        """Return the slope along a coordinate, at each of its points.

        It is that of the parabola through three neighbouring points, as from `numpy.gradient` with
        ``edge_order=2``, and has the worst of their statuses. The grid may be uneven, and missing
        points are skipped. `coord` and `dim` are as for `peak`.

        Examples
        --------
        >>> import numpy as np, pandas as pd, xblock
        >>> x = pd.Index([0.0, 1.0, 3.0], name="x")
        >>> y = xblock.Estimate.from_covariance(pd.Series(x**2, x), 0.01 * np.eye(3))
        >>> y.derivative("x").value.round(6).abs().tolist()
        [0.0, 2.0, 6.0]
        """
        return type(self)(curves.derivative(self._replicates, coord, dim))

    def fit(
        self,
        model: Models,
        along: Along,
        p0: Sequence[float] | Mapping[str, float] | None = None,
        correlated: bool = False,
        *,
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        eigenvalue_cut: float | None = None,
        dim: Dims = None,
    ) -> "Fit[Estimate]":
        """Fit a model by least squares: once for each cell of the other dimensions.

        With r the residuals and C the covariance of the points, the fit minimises chi^2 = r C^-1 r,
        or by default the sum of r^2 / diag(C). It is repeated in every replicate, with the weights
        of the blocks that a jackknife replicate keeps (Weigel and Janke, Sec. III). So the errors
        and q allow for the correlations either way. Missing points are skipped. A cell whose fit
        does not converge, or whose covariance is singular, is ``failed``. One with several minima
        that compete, or whose replicates jump between minima, is ``too_short``.

        Parameters
        ----------
        model
            ``model(x, a, b, ...)``, as for `scipy.optimize.curve_fit`. Its arguments name the
            parameters. It is much quicker if it broadcasts, as NumPy's functions do. A dict of
            models fits the observables that its keys name together, and parameters of the same
            name are shared.
        along
            The dimension or coordinate that is x. With a list, the fit runs over all of them, and
            x is a tuple of arrays in that order.
        p0
            Starting values, in order or by name. Those left out are searched for.
        correlated
            Weigh by the full covariance. That needs many more blocks than points.
        priors
            By name, ``(mean, width)`` or an Estimate, whose correlations count. Each adds
            ((parameter - mean) / width)^2 to chi^2 and one to `Fit.dof`, and its width enters the
            errors (Lepage et al., Nucl. Phys. Proc. Suppl. 106, 12). All cells share a prior,
            though mean and width may be labelled arrays. For ``model(x, **p)`` the priors also
            name the parameters.
        fixed
            Parameters to hold, by name: numbers, labelled arrays, or Estimates, whose errors and
            correlations carry over.
        eigenvalue_cut
            For a singular covariance: raise the eigenvalues of the correlation matrix to at least
            this share of the largest. It changes the weights, not the errors of the points.
        dim
            As for `peak`.

        Examples
        --------
        >>> import numpy as np, pandas as pd, xblock
        >>> L = pd.Index([8, 16, 32, 64], name="L")
        >>> y = pd.Series(0.5 * L**1.6, L)
        >>> points = xblock.Estimate.from_covariance(y, np.diag((0.01 * y) ** 2))
        >>> fit = points.fit(lambda L, a, nu: a * L ** (1 / nu), along="L")
        >>> print(fit.params["nu"], fit.dof)
        0.6250(25) 2
        """
        weighting = checked_weighting(
            flag("correlated", correlated), eigenvalue_cut, "correlated=True"
        )
        known = _by_name("fixed", fixed, "1.0"), _by_name("priors", priors, "(1.0, 0.5)")
        found = fit_replicates(
            self._replicates, model, FitOptions(along, dim, p0, weighting, *known)
        )
        params = Estimate(found.params)
        quality = found.chi2, found.dof, found.q, found.log_evidence
        chi2, dof, q, evidence = (params._shown(array, 0) for array in quality)
        more = {"log_evidence": evidence, "_curve": found.curve, "_priors": found.priors}
        return Fit(params, chi2, dof, q, Estimate(found.data), along, **more)

    def average(
        self,
        dim: Dims = None,
        weighting: Literal["covariance", "error", "plain"] = "covariance",
        zero_mean: Sequence[Hashable] | Hashable = (),
        *,
        eigenvalue_cut: float | None = None,
    ) -> "Average[Estimate]":
        """Average several estimates of one quantity, in each cell of the other dimensions.

        The weights C^-1 e / (e C^-1 e), with C the covariance and e all ones, give the least
        variance, and may be negative (Weigel and Janke, Sec. III). Each jackknife replicate has the
        weights of the blocks that it keeps, so their noise is part of the error. Missing inputs are
        skipped. A cell whose covariance is singular is ``failed``.

        Parameters
        ----------
        dim
            One or more dimensions. By default ``observable``, or the only one.
        weighting
            ``"covariance"``; ``"error"`` for weights 1 / error^2; ``"plain"`` for equal ones.
        zero_mean
            Labels of control variates: inputs whose exact mean is 0. They have e = 0.
        eigenvalue_cut
            As for `fit`.

        Examples
        --------
        >>> import xblock
        >>> two = xblock.Estimate.from_covariance([1.0, 1.1], [[0.01, 0.018], [0.018, 0.04]])
        >>> best = two.average()
        >>> print(best.estimate, best.weights.round(2).tolist())
        0.943(74) [1.57, -0.57]
        """
        replicates, weights, naive = average_replicates(
            in_one_unit(self._replicates, dim, zero_mean), dim, weighting, zero_mean, eigenvalue_cut
        )
        estimate = Estimate(replicates)
        uncorrelated = estimate._shown(naive, difference=True)
        return Average(estimate, self._shown(weights.rename("weights"), 0), uncorrelated)

    def to_netcdf(self, path: str | os.PathLike[str], *, engine: Engine | None = None) -> None:
        """Write a netCDF-4 file from which `xblock.open_estimate` restores this Estimate exactly.

        Parameters
        ----------
        path
            The file. One that exists is replaced only once the new one is complete.
        engine
            ``"h5netcdf"`` or ``"netcdf4"``; by default whichever is installed.

        Examples
        --------
        >>> import tempfile, xarray as xr, xblock
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     xblock.Estimate.from_covariance(1.5, 0.01).to_netcdf(f"{folder}/a.nc")
        ...     xr.load_dataset(f"{folder}/a.nc")["value"].item()
        1.5
        """
        netcdf.save(self._replicates, path, engine)

    def to_uncertainties(self) -> Any:
        """Return correlated numbers of the package ``uncertainties``, labelled as `value` is.

        Estimates with the same number of replicates stay correlated when they are converted
        separately in one process. The bias and the statuses are lost; a flagged cell warns.

        Examples
        --------
        >>> import xblock
        >>> known = xblock.Estimate.from_covariance([1.0, 2.0], [[0.04, 0.03], [0.03, 0.04]])
        >>> a, b = known.to_uncertainties()
        >>> print(b - a)
        1.00+/-0.14
        """
        return with_uncertainties.to_uncertainties(self._replicates)

    @classmethod
    def from_uncertainties(cls, numbers: Any) -> Self:
        """Make an Estimate from numbers of the package ``uncertainties``.

        It keeps their correlations: with each other, with numbers converted earlier in this
        process, and with the Estimates that they came from.

        Parameters
        ----------
        numbers
            One number, or a list, 1-d array, dict, Series, DataFrame or DataArray of them.

        Examples
        --------
        >>> import xblock
        >>> from uncertainties import ufloat
        >>> a = ufloat(1.0, 0.1)
        >>> both = xblock.Estimate.from_uncertainties({"a": a, "b": 3 * a})
        >>> print(both["b"] - both["a"])
        2.00(20)
        """
        return cls(with_uncertainties.from_uncertainties(numbers))

    def to_gvar(self) -> Any:
        """Return correlated numbers of the package ``gvar``, as `to_uncertainties` does its own.

        Examples
        --------
        >>> import xblock
        >>> known = xblock.Estimate.from_covariance([1.0, 2.0], [[0.04, 0.03], [0.03, 0.04]])
        >>> a, b = known.to_gvar()
        >>> print(b - a)
        1.00(14)
        """
        return with_gvar.to_gvar(self._replicates)

    @classmethod
    def from_gvar(cls, numbers: Any) -> Self:
        """Make an Estimate from numbers of the package ``gvar``, as `from_uncertainties` does.

        Examples
        --------
        >>> import gvar, xblock
        >>> a, b = gvar.gvar([1.0, 2.0], [[0.04, 0.03], [0.03, 0.04]])
        >>> print(xblock.Estimate.from_gvar(b) - xblock.Estimate.from_gvar(a))
        1.00(14)
        """
        return cls(with_gvar.from_gvar(numbers))

    def __str__(self) -> str:
        return as_text(self._replicates, Notation())

    def __repr__(self) -> str:
        return (
            f"<xblock.Estimate {description(self._replicates)}>\n{self}" if self.dims else str(self)
        )

    def __format__(self, spec: str) -> str:
        r"""Write value(error), with the units, and the status unless it is ``ok``.

        ``.3`` or ``3`` gives three digits of the error; ``.3f``, ``.3e`` and ``.3g`` round the
        value as they do a float. ``L`` gives LaTeX (a ``tabular`` for several cells), and ``P``
        the form with ±. Fill, alignment, sign and width come first, as for a float.

        Examples
        --------
        >>> import xblock
        >>> e = xblock.Estimate.from_covariance(0.99349, 0.00781**2)
        >>> print(f"{e} | {e:.1} | {e:.3f} | {e:>12} | {e:P} | {e * 1e-9:.2L}")
        0.9935(78) | 0.993(8) | 0.993(8) |   0.9935(78) | 0.9935 ± 0.0078 | 9.935(78)\times 10^{-10}
        """
        return as_text(self._replicates, parse_spec(spec))

    def _repr_html_(self) -> str:
        return estimate_html(self._replicates)

    def plot(
        self,
        x: Hashable = None,
        *,
        hue: Hashable = None,
        kind: Literal["errorbar", "band", "corr", "budget"] | None = None,
        ax: Any = None,
        col_wrap: int | None = None,
        **style: Any,
    ) -> Any:
        """Draw the values with one standard error, and mark the cells that are not ``ok``.

        Parameters
        ----------
        x
            The dimension or coordinate on the horizontal axis: by default the longest numeric
            one. A coordinate may differ from curve to curve, as a range of beta for each L does.
            For ``"corr"``, the dimension or dimensions of the matrix.
        hue
            The dimension with a colour for each label: by default the first other one, unless it
            is ``observable`` or ``param``. Each cell of the remaining ones gets a panel.
        kind
            ``"errorbar"``; ``"band"``, the default from 30 points along a numeric coordinate;
            ``"corr"`` for a heat map of the correlations; or ``"budget"`` for bars of the `budget`.
        ax
            The matplotlib Axes to draw in, one for each panel. By default there is a new figure.
        col_wrap
            The number of panels in a row of a new figure.
        **style
            For matplotlib's ``errorbar``, ``plot`` or ``imshow``, such as ``color`` and ``label``.

        Returns
        -------
        Axes, or an array of them

        Examples
        --------
        >>> import pandas as pd, xblock
        >>> value = pd.Series([1.0, 2.1], pd.Index([8, 16], name="L"), name="height")
        >>> estimate = xblock.Estimate.from_covariance(value, [[0.01, 0], [0, 0.04]])
        >>> ax = estimate.plot()
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('L', 'height')
        """
        if kind == "budget":
            return plot_budget(ensembles.budget(self._replicates), ax, **style)
        return plot_estimate(
            self._replicates, x, hue=hue, kind=kind, ax=ax, col_wrap=col_wrap, **style
        )


def _unwrapped(operand: Any) -> Any:
    if isinstance(getattr(operand, "magnitude", None), Number):
        # xarray takes a pint quantity as an operand only if it holds an array.
        return type(operand)(np.asarray(operand.magnitude), operand.units)
    return operand._replicates if isinstance(operand, Estimate) else operand


def _by_name(option: str, given: Any, example: str) -> dict[str, Any]:
    """Return `fixed` or `priors` as a dict. The parameters of an earlier fit stand for one."""
    if isinstance(given, Estimate) and "param" in given.dims:
        given = {
            name: given.sel(param=name, drop=True) for name in given.coords["param"].data.tolist()
        }
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{option}={given!r} is not a dict; pass one such as {{'nu': {example}}}.")
    return {name: _unwrapped(value) for name, value in (given or {}).items()}


def open_estimate(path: str | os.PathLike[str], *, engine: Engine | None = None) -> Estimate:
    """Read an Estimate that `Estimate.to_netcdf` wrote, and close the file.

    It equals the one written in every respect, and is correlated with the same others.

    Parameters
    ----------
    path
        The file.
    engine
        ``"h5netcdf"`` or ``"netcdf4"``; by default whichever is installed.

    Raises
    ------
    ValueError
        If the file holds no Estimate, is cut short or damaged, or has a newer format version.

    Examples
    --------
    >>> import tempfile, xblock
    >>> mean = xblock.examples.ar(10_000, 0.9, seed=0).blocking.jackknife()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mean.to_netcdf(f"{folder}/mean.nc")
    ...     again = open_estimate(f"{folder}/mean.nc")
    >>> (again - mean).error
    0.0
    """
    return Estimate(netcdf.load(path, engine))


def concat(
    estimates: Iterable[Estimate] | Mapping[Hashable, Estimate],
    dim: Hashable | pd.Index | xr.DataArray = OBSERVABLE,
) -> Estimate:
    """Join Estimates along a new or an existing dimension, keeping their correlations.

    Parameters
    ----------
    estimates
        Estimates that combine, as in arithmetic. The keys of a dict label a new dimension.
    dim
        The name of the dimension, or a named `pandas.Index` of its labels.

    Examples
    --------
    >>> import xblock
    >>> a = xblock.Estimate.from_covariance(1.0, 0.01)
    >>> xblock.concat({"a": a, "twice": 2 * a}).corr().loc["a", "twice"].round(6).item()
    1.0
    """
    if isinstance(estimates, Mapping):
        keys: list[Any] = list(estimates)
        name: Any = getattr(dim, "name", dim)
        labels = pd.Index(keys, name=name, tupleize_cols=False)
        if any(labels.name in getattr(estimate, "dims", ()) for estimate in estimates.values()):
            raise ValueError(
                f"The estimates already have the dimension {labels.name!r}; "
                "pass a list to extend it, or name a new one with dim=."
            )
        estimates, dim = estimates.values(), labels
    if not np.iterable(estimates):
        raise TypeError(f"estimates is a {type(estimates).__name__}; pass a list of Estimates.")
    parts = list(estimates)
    if not parts:
        raise ValueError("estimates is empty; pass at least one Estimate.")
    if others := {type(part).__name__ for part in parts if not isinstance(part, Estimate)}:
        raise TypeError(
            f"estimates holds {', '.join(sorted(others))}; pass Estimates alone. "
            "Estimate.from_covariance makes one from a value and its variance."
        )
    return Estimate(concatenate([part._replicates for part in parts], dim))
