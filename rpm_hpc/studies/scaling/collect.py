"""Gathers a study's runs into tables and plots."""

import json
import math
from pathlib import Path
from typing import Any

from rpm_hpc.errors import InputError
from rpm_hpc.plots.picture import Picture
from rpm_hpc.studies.scaling.model import SIZES, Model, Network, measured_network
from rpm_hpc.studies.scaling.point import PARTS
from rpm_hpc.studies.tables import write_csv

Rows = list[dict[str, Any]]


def collect(folder: Path, network: Network) -> Rows:
    """Write scaling.csv, a plot per study, and the model's prediction.csv and prediction.png."""
    files = sorted((folder / "runs").glob("*.json"))
    rows = [{"study": file.name.split("-")[0], **json.loads(file.read_text())} for file in files]
    if not rows:
        raise InputError(f"{folder} has no finished runs; start a study first, or give its folder with -o")
    rows.sort(key=lambda row: (*_series(row), row["ranks"]))
    fair = [row for row in rows if not row["oversubscribed"]]
    for row in rows:
        row |= _speed_up(row, [other for other in fair if _series(other) == _series(row)])
    if fair:
        # Calibrated on the fewest ranks, so that its fit to the other runs is a test.
        local = Model(min(fair, key=lambda row: row["ranks"]), measured_network(fair, network.latency))
        for row in fair:
            row["model_seconds_per_iteration"] = local.seconds(row["shape"], tuple(row["process_grid"]))
        predictions = Model(max(fair, key=lambda row: row["ranks"]), network).predictions()
        write_csv(folder / "prediction.csv", predictions)
        _prediction_picture(predictions, network).savefig(folder / "prediction.png", dpi=100)
    write_csv(folder / "scaling.csv", rows)
    for study in {row["study"] for row in rows}:
        _study_picture([row for row in rows if row["study"] == study]).savefig(folder / f"{study}.png", dpi=100)
    return rows


def _series(row: dict[str, Any]) -> tuple[str, str, int]:
    """Rows of one series differ only in their ranks."""
    voxels = math.prod(row["shape"]) // (row["ranks"] if row["study"] == "weak" else 1)
    return row["study"], row["decomposition"], voxels


def _speed_up(row: dict[str, Any], series: Rows) -> dict[str, float | None]:
    """Compare the voxels per second with those on the series' fewest ranks, unless ranks had to share cores."""
    if row["oversubscribed"]:
        return {"speed_up": None, "efficiency": None}
    own, base = (math.prod(run["shape"]) / run["seconds_per_iteration"] for run in (row, series[0]))
    return {"speed_up": own / base, "efficiency": own / base * series[0]["ranks"] / row["ranks"]}


def _study_picture(rows: Rows) -> Picture:
    figure = Picture(13, 4)
    times, efficiency, parts = figure.subplots(1, 3)
    for index, key in enumerate(dict.fromkeys(map(_series, rows))):
        series = [row for row in rows if _series(row) == key]
        fair, shared = ([row for row in series if row["oversubscribed"] == flag] for flag in (False, True))
        label = f"{key[1]}, {'x'.join(map(str, series[0]['shape']))} on {series[0]['ranks']}"
        for chosen, column, style, name in (
            (fair, "seconds_per_iteration", "o-", label),
            (fair, "model_seconds_per_iteration", "_:", "model"),
            (shared, "seconds_per_iteration", "x", "more ranks than cores"),
        ):
            if chosen:
                times.plot([r["ranks"] for r in chosen], [r[column] for r in chosen], f"C{index}{style}", label=name)
        efficiency.plot([row["ranks"] for row in fair], [row["efficiency"] for row in fair], f"C{index}o-")
    counts = sorted({row["ranks"] for row in rows})
    for axes in (times, efficiency):
        axes.set_xscale("log", base=2)
        axes.set_xticks(counts, map(str, counts))
    times.set(xlabel="ranks", ylabel="seconds per iteration", yscale="log" if counts[-1] > 8 * counts[0] else "linear")
    efficiency.set(xlabel="ranks", ylabel="parallel efficiency", ylim=(0, None))
    names = [f"{row['decomposition']}\n{row['ranks']}{'*' if row['oversubscribed'] else ''}" for row in rows]
    for index, part in enumerate(PARTS):
        below = [sum(row[earlier] for earlier in PARTS[:index]) for row in rows]
        parts.bar(range(len(rows)), [row[part] for row in rows], bottom=below, label=part, tick_label=names)
    parts.set(ylabel="seconds per iteration", xlabel="ranks (* more than cores)")
    if counts[-1] <= 8 * counts[0]:
        times.set_ylim(0, None)
    figure.legend_below(times)
    parts.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    figure.suptitle(f"Measured {rows[0]['study']} scaling")
    return figure


def _prediction_picture(rows: Rows, network: Network) -> Picture:
    figure = Picture(11, 4.2)
    panels = figure.subplots(1, 2)
    for axes, column, unit, label in (
        (panels[0], "predicted_seconds_per_iteration", 1, "predicted seconds per iteration"),
        (panels[1], "predicted_bytes_per_rank", 2**30, "predicted GiB per rank"),
    ):
        for index, size in enumerate(SIZES):
            for layout, style in (("pencil", "-"), ("slab", "--")):
                series = [row for row in rows if (row["size"], row["decomposition"]) == (size, layout)]
                values = [row[column] / unit for row in series]
                axes.loglog([row["ranks"] for row in series], values, f"C{index}{style}", label=f"{size}³ {layout}")
        axes.set(xlabel="ranks", ylabel=label)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", fontsize="small")
    assumed = f"{network.latency * 1e6:g} µs latency, {network.bandwidth / 1e9:.3g} GB/s per rank"
    figure.suptitle(f"Prediction, not measurement: {assumed}")
    return figure
