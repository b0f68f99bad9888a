"""Covariance matrices under losses that reward the mean: georidge's two targets beside HAR, on the same cases."""

import io
import tempfile
from pathlib import Path

import pandas as pd
from common import georidge, print_table
from covariance_peers import from_triangles, har_on_logarithms, har_on_variances_and_correlations, losses

LOSSES = ["mean_error", "stein_loss", "frobenius_error"]


def backtest(*arguments: object) -> dict[str, pd.DataFrame]:
    scores = pd.read_csv(io.StringIO(georidge("backtest", *arguments).output))
    return {str(method): rows for method, rows in scores.groupby("method")}


def compare_covariances(path: Path, training_days: int) -> None:
    days = pd.read_csv(path).drop(columns="day", errors="ignore")
    factor, found = f"spd={days.columns[0]}..{days.columns[-1]}", {}
    with tempfile.TemporaryDirectory() as folder:
        training, whole, model = (Path(folder) / name for name in ("training.csv", "whole.csv", "model"))
        days[:training_days].to_csv(training, index=False)
        days.to_csv(whole, index=False)
        for name, target in [("georidge", "median"), ("georidge, --target mean", "mean")]:
            georidge("train", training, "--manifold", factor, "--horizon", 1, "--target", target, "-o", model)
            scores = backtest(model, whole, "--horizon", 1, "--min-history", training_days, "--ewma")
            found[name] = list(scores["ridge"][LOSSES].iloc[0])
    matrices = from_triangles(days.to_numpy())
    truths = matrices[training_days:]
    if scores["ridge"]["cases"].item() != len(truths):
        raise RuntimeError("HAR has other cases than georidge")
    found["HAR on matrix logarithms"] = losses(har_on_logarithms(matrices, training_days), truths)
    found["HAR on variances and correlations"] = losses(
        har_on_variances_and_correlations(matrices, training_days), truths
    )
    found |= {method: list(scores[method][LOSSES].iloc[0]) for method in ("ewma", "drift", "persistence")}
    rows = [[method, *(f"{loss:.4g}" for loss in of_method)] for method, of_method in found.items()]
    print_table(f"{path.name}, {len(truths)} days", ["method", "distance", "Stein's loss", "Frobenius error"], rows)
