"""Chooses the loads or increments, and their fields, that the page's viewer offers."""

import numpy as np

from rpm_hpc.plots.source import Channel
from rpm_hpc.report.layout import number
from rpm_hpc.report.load_text import LoadText, load_title
from rpm_hpc.report.path_text import stress_error
from rpm_hpc.report.result_source import ResultSource
from rpm_hpc.report.viewer_data import View
from rpm_hpc.summary.units import unit_of, with_unit

_MOST_VIEWS = 8
_MOST_FIELDS, _MOST_COMPONENTS = 12, 9
# A voxel's error, over the relative residual.
_VOXEL_ERROR = 10


def choose_views(source: ResultSource) -> tuple[list[View], list[str]]:
    """The views, and sentences on what they leave out."""
    result, summary = source.result, source.result.typed_summary
    stored = len(summary.loads) if summary.increments is None else len(result.outputs)
    if not (result.fields and stored):
        return [], ["This result has no fields; output.fields in the case chooses them."]
    components = {name: result.components(name) for name in result.fields[:_MOST_FIELDS]}
    left_out = []
    if summary.increments is None:
        views = [_of_load(source, components, index) for index in range(min(stored, _MOST_VIEWS))]
    else:
        chosen = np.unique(np.linspace(0, stored - 1, _MOST_VIEWS).round().astype(int))
        views = [_of_increment(source, components, result.outputs[index]) for index in chosen[::-1]]
    if stored > len(views):
        left_out.append(
            f"The fields of {len(views)} of the {stored} {'loads' if summary.loads else 'increments'} are here."
        )
    if len(result.fields) > _MOST_FIELDS or max(map(len, components.values())) > _MOST_COMPONENTS:
        left_out.append(f"At most {_MOST_FIELDS} fields are here, with {_MOST_COMPONENTS} components each.")
    return views, left_out


def _of_load(source: ResultSource, components: dict[str, list[str]], index: int) -> View:
    summary = source.result.typed_summary
    text = LoadText(summary, summary.loads[index])
    return _view(source, components, load_title(summary, index), index, None, text.share, text.least_stress_error)


def _of_increment(source: ResultSource, components: dict[str, list[str]], increment: int) -> View:
    summary = source.result.typed_summary
    entry = (summary.increments or [])[increment - 1]
    time = with_unit(number(entry.time, 5), unit_of("time", summary.units))
    title = f"Increment {increment}: step {entry.step}, time {time}{'' if entry.converged else ' (NOT CONVERGED)'}"
    return _view(source, components, title, 0, increment, summary.tolerance, stress_error(summary))


def _view(
    source: ResultSource,
    components: dict[str, list[str]],
    title: str,
    load: int,
    increment: int | None,
    residual: float,
    stress_noise: float,
) -> View:
    fields = [
        [Channel(name, load, component or None, increment) for component in names[:_MOST_COMPONENTS] or [""]]
        for name, names in components.items()
    ]
    words = source.physics.words
    lead = next(name for name in ("von_mises", words["stress"], words["strain"], *components) if name in components)
    return View(
        title=title,
        fields=fields,
        lead=Channel(lead, load, source.main_component(lead, load), increment),
        noise=min(_VOXEL_ERROR * residual, 1e-3),
        stress_noise=stress_noise,
    )
