import numpy as np
import pytest
from support import write_case

import rpm_hpc as rh
from rpm_hpc.report.html import write_report


def test_the_answer_comes_first(folder):
    result = rh.run(write_case(folder, rest='[output]\nfields = ["von_mises"]'))
    write_report(result, folder / "page.html")
    page = (folder / "page.html").read_text()
    order = (
        f"<td>{result.effective['young']['x']:.4f}"[:-2],
        "solver&#39;s error",
        "<h2>Phases",
        "<h2>Fields",
        "<h2>Bounds",
        "<h2>Convergence",
        "How it was run",
    )
    places = [page.index(words) for words in order]
    assert places == sorted(places)


def test_an_unconverged_or_cut_cell_gets_an_honest_report(folder):
    labels = np.ones((6, 6), int)
    labels[0] = 0
    path = write_case(
        folder,
        labels,
        "[output]\nfields = []",
        "[[phase]]\nlabel = 0\nvoid = true\n[[phase]]\nlabel = 1\nyoung = 1\npoisson = 0.3",
    )
    write_report(rh.run(path), folder / "page.html")
    assert "carries no load in xx, xy" in (folder / "page.html").read_text()
    with pytest.raises(rh.NotConverged) as failure:
        rh.run(write_case(folder, rest="[solver]\nmax_iterations = 1\n[output]\nfields = []"))
    write_report(failure.value.result, folder / "page.html")
    assert "NOT CONVERGED" in (folder / "page.html").read_text()
    with pytest.raises(rh.InputError, match="will not replace"):
        write_report(failure.value.result, failure.value.result.path)


def test_the_plots_show_the_field_with_x_along_x(folder):
    result = rh.run(
        write_case(folder, rest="[load]\nstrain = { yz = 0.01 }"), overrides={"microstructure.spacing": [1, 2, 3]}
    )
    axes = result.plot.field("stress", smooth=False).axes[1]
    assert (axes.get_xlabel(), axes.get_ylabel(), list(axes.images[0].get_extent())) == ("x", "z", [0, 6, 0, 21])
    np.testing.assert_array_equal(axes.images[0].get_array(), result.field("stress")[:, 2, :, 3].T)
