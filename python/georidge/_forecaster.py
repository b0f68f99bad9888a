"""`Forecaster`: trains a model on time series in a data frame, then forecasts and backtests with it.

The methods are named as in statsforecast. Each passes its data and options to the native module, or to `_cluster`
for a Dask frame. The decorator `takes` lists a method's keywords in its signature and docstring, with the help texts of
the named subcommand of `georidge`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from . import _native
from ._frames import default_kind, kind_of, to_frame, to_source
from ._keywords import Backtesting, Counting, Duration, Forecasting, Modelling, Names, Training, takes
from ._native import GeoridgeError, Model
from ._options import PERSISTENT_OPTIONS, Options, is_collection, normalised, to_flags
from ._reading import Path
from ._report import Report
from ._rows import run_command

if TYPE_CHECKING:
    from typing_extensions import Unpack

Leads = Duration | Sequence[Duration]
Levels = float | Sequence[float]
Self = TypeVar("Self", bound="Forecaster")


class Forecaster:
    """Learns from past series, and forecasts new ones.

    The methods take file paths, or a pandas, GeoPandas, polars, Arrow or Dask frame. Given a frame, they return the
    same kind of frame.
    """

    @takes(Training, "train")
    def __init__(
        self, manifold: Names | None = None, horizon: Duration | None = None, **options: Unpack[Training]
    ) -> None:
        """Keywords that describe the data or the machine, such as `id` and `device`, apply to later calls too."""
        self._options = normalised({"manifold": manifold, "horizon": horizon, **options})
        self._model: Model | None = None
        _native.check_training(to_flags(self._options))

    @takes(Modelling, "train")
    def fit(self: Self, df: Any, **options: Unpack[Modelling]) -> Self:
        """Trains on a long table of series, and returns this forecaster."""
        merged = self._options | normalised(options)
        if kind_of(df) == "dask":
            from . import _cluster

            self._model = _cluster.train(df, merged)
        else:
            self._model = Model.train(to_source(df), to_flags(merged))
        self._options |= {name: value for name, value in merged.items() if name in PERSISTENT_OPTIONS}
        return self

    @takes(Counting, "calibrate")
    def calibrate(self: Self, df: Any, **options: Unpack[Counting]) -> Self:
        """Recalibrates the prediction regions on recent series that were not used in training.

        The point forecasts stay as they are. Returns this forecaster.
        """
        model = self._fitted()
        merged = self._persistent_options() | normalised(options)
        if kind_of(df) == "dask":
            from . import _cluster

            self._model = _cluster.calibrate(model, df, merged)
        else:
            self._model = model.calibrate(to_source(df), to_flags(merged))
        return self

    @takes(Forecasting, "forecast")
    def predict(
        self, df: Any, horizon: Leads | None = None, level: Levels | None = None, **options: Unpack[Forecasting]
    ) -> Any:
        """Forecasts from the end of each series, and returns the table that the command `georidge forecast` writes.

        By default the forecasts reach the longest horizon that the model was trained for.
        """
        return self._rows("forecast", df, self._call_options(horizon, level, options))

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
        """The scores of `georidge backtest`, or with `cases=True`, every forecast beside the observed value.

        The fitted model forecasts from every cutoff (forecast origin) in `df`, and is not refitted. For an honest
        score, `df` should hold series that the model was not trained on.
        """
        model = self._fitted()
        merged = self._call_options(horizon, level, options)
        if cases:
            return self._rows("cases", df, merged)
        if kind_of(df) == "dask":
            from . import _cluster

            return _cluster.scores(model, df, merged)
        # A backtest gives accumulated sums, from which `scores` computes the table.
        sums = model.backtest(to_source(df), to_flags(merged), partition=False)
        return to_frame(_native.scores([sums]), kind_of(df))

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
        """An HTML page of the forecasts of `predict`.

        With `backtest=True`, it shows the scores and forecasts of `cross_validation` instead. The series whose ids are
        in `series` are shown first.
        """
        if kind_of(df) == "dask":
            raise TypeError("a report takes no Dask frame; compute the series to show, or give their paths")
        ids = [str(name) for name in (series if is_collection(series) else [series])]
        arguments = to_flags(self._call_options(horizon, level, options))
        return Report(self._fitted().report(to_source(df), arguments, backtest, ids))

    def inspect(self) -> Any:
        """The table of `georidge inspect`: the settings that validation chose, and how the model's prior varies."""
        return to_frame(self._fitted().inspect(), default_kind())

    def save(self, path: Path) -> None:
        """Writes the model atomically, in the file format of the `georidge` command."""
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

    def _persistent_options(self) -> dict[str, Any]:
        return {name: value for name, value in self._options.items() if name in PERSISTENT_OPTIONS}

    def _call_options(self, horizon: Leads | None, level: Levels | None, options: Options) -> Options:
        """The options of one call.

        Its arguments override the options that this forecaster remembers. The default horizon is the model's.
        """
        asked = normalised({"horizon": horizon, "level": level, **options})
        return {"horizon": self._fitted().horizon()} | self._persistent_options() | asked

    def _rows(self, method: str, df: Any, options: Options) -> Any:
        """Calls the native model's `method`, which is `forecast` or `cases`, and returns its table as a frame."""
        model = self._fitted()
        if kind_of(df) == "dask":
            from . import _cluster

            return _cluster.forecasts(model, method, df, options)
        return run_command(partial(getattr(model, method), partition=False), df, options, model)
