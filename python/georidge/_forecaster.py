"""Trains a model, and forecasts and scores with it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from . import _native
from ._frames import default_kind, kind_of, to_frame, to_source
from ._keywords import Backtesting, Counting, Duration, Forecasting, Modelling, Names, Training, takes
from ._native import GeoridgeError, Model
from ._options import LASTING, Options, flags, given, is_several
from ._reading import Path
from ._report import Report
from ._rows import rows

if TYPE_CHECKING:
    from typing_extensions import Unpack

Leads = Duration | Sequence[Duration]
Levels = float | Sequence[float]
Self = TypeVar("Self", bound="Forecaster")


class Forecaster:
    """Learns from past series, and forecasts new ones.

    Calls take a pandas, GeoPandas, polars, Arrow or Dask frame and return the same kind, or take paths.
    """

    @takes(Training, "train")
    def __init__(
        self, manifold: Names | None = None, horizon: Duration | None = None, **options: Unpack[Training]
    ) -> None:
        """Keywords that describe the data or the machine, such as `id` and `device`, apply to later calls too."""
        self._options = given({"manifold": manifold, "horizon": horizon, **options})
        self._model: Model | None = None
        _native.check_training(flags(self._options))

    @takes(Modelling, "train")
    def fit(self: Self, df: Any, **options: Unpack[Modelling]) -> Self:
        """Trains on a long table of series, and returns this forecaster."""
        merged = self._options | given(options)
        if kind_of(df) == "dask":
            from . import _cluster

            self._model = _cluster.train(df, merged)
        else:
            self._model = Model.train(to_source(df), flags(merged))
        self._options |= {name: value for name, value in merged.items() if name in LASTING}
        return self

    @takes(Counting, "calibrate")
    def calibrate(self: Self, df: Any, **options: Unpack[Counting]) -> Self:
        """Renews the regions from recent series that it was not trained on, and returns this forecaster.

        Its forecasts stay as they are.
        """
        model, merged = self._fitted(), self._lasting() | given(options)
        if kind_of(df) == "dask":
            from . import _cluster

            self._model = _cluster.calibrate(model, df, merged)
        else:
            self._model = model.calibrate(to_source(df), flags(merged))
        return self

    @takes(Forecasting, "forecast")
    def predict(
        self, df: Any, horizon: Leads | None = None, level: Levels | None = None, **options: Unpack[Forecasting]
    ) -> Any:
        """The rows of `georidge forecast`: from the end of each series, by default to the longest lead."""
        return self._rows("forecast", df, self._merged(horizon, level, options))

    @takes(Backtesting, "backtest")
    def cross_validation(
        self,
        df: Any,
        horizon: Leads | None = None,
        level: Levels | None = None,
        *,
        cases: bool = False,
        **options: Unpack[Backtesting],
    ) -> Any:
        """The scores of `georidge backtest`, or with `cases`, every forecast beside its truth.

        The fitted model forecasts from every cutoff of `df`, and is not refitted. For an honest
        score, `df` should hold series that it was not trained on.
        """
        model, merged = self._fitted(), self._merged(horizon, level, options)
        if cases:
            return self._rows("cases", df, merged)
        if kind_of(df) == "dask":
            from . import _cluster

            return _cluster.scores(model, df, merged)
        return to_frame(_native.scores([model.backtest(to_source(df), flags(merged), False)]), kind_of(df))

    @takes(Backtesting, "backtest")
    def report(
        self,
        df: Any,
        horizon: Leads | None = None,
        level: Levels | None = None,
        *,
        backtest: bool = False,
        series: Any = (),
        **options: Unpack[Backtesting],
    ) -> Report:
        """A page with the forecasts of `predict`, or with `backtest`, the scores and cases of `cross_validation`."""
        if kind_of(df) == "dask":
            raise TypeError("a report takes no Dask frame; compute the series to show, or give their paths")
        ids = [str(name) for name in (series if is_several(series) else [series])]
        arguments = flags(self._merged(horizon, level, options))
        return Report(self._fitted().report(to_source(df), arguments, backtest, ids))

    def inspect(self) -> Any:
        """The rows of `georidge inspect`: what validation chose, and how the prior varies."""
        return to_frame(self._fitted().inspect(), default_kind())

    def save(self, path: Path) -> None:
        """Writes the command's model file, whole or not at all."""
        self._fitted().save(path)

    @classmethod
    @takes(Modelling, "train")
    def load(cls: type[Self], path: Path, **options: Unpack[Modelling]) -> Self:
        """Reads a model file. Keywords such as `engine` or `device` apply to later calls."""
        forecaster = cls(**options)
        forecaster._model = Model.load(path)
        return forecaster

    def __repr__(self) -> str:
        return f"Forecaster({self._model or 'not fitted'})"

    def _fitted(self) -> Model:
        if self._model is None:
            raise GeoridgeError("the forecaster has no model yet; call fit or Forecaster.load first")
        return self._model

    def _lasting(self) -> dict[str, Any]:
        return {name: value for name, value in self._options.items() if name in LASTING}

    def _merged(self, horizon: Leads | None, level: Levels | None, options: Options) -> Options:
        asked = given({"horizon": horizon, "level": level, **options})
        return {"horizon": self._fitted().horizon()} | self._lasting() | asked

    def _rows(self, method: str, df: Any, options: Options) -> Any:
        model = self._fitted()
        if kind_of(df) == "dask":
            from . import _cluster

            return _cluster.forecasts(model, method, df, options)
        return rows(partial(getattr(model, method), partition=False), df, options, model)
