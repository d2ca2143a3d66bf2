import re

import numpy as np
import pytest
from support import TWO_PHASES, execute, random_labels, require, write_case

import rpm_hpc as rh
from rpm_hpc.report.html import write_report

AWKWARD = r"<script>alert(1)</script> $\\oops$"
# Runs in the page once it has loaded, and leaves what the browser made of it in the title.
PROBE = (
    "<script>onload = () => document.title = [...document.images].filter(i => i.naturalWidth > 99).length "
    "+ ' of ' + document.images.length + ', scripts ' + document.scripts.length</script>"
)


@pytest.mark.long
@pytest.mark.parametrize(
    ("shape", "rest"), [((6, 5, 7), '[output]\nfields = ["stress"]'), ((9, 8), "[load]\nstrain = { xx = 0.01 }")]
)
def test_a_browser_shows_every_picture_and_names_stay_text(folder, shape, rest):
    require("chromium")
    phases = TWO_PHASES.replace("label = 0", f'label = 0\nname = "{AWKWARD}"')
    write_report(rh.run(write_case(folder, random_labels(shape), rest, phases)), folder / "page.html")
    page = (folder / "page.html").read_text()
    assert not re.search(r"(src|href)=\"(?!data:)", page)
    (folder / "probed.html").write_text(page + PROBE)
    options = [
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={folder}/profile",
    ]
    shown = execute(["chromium", *options, "--dump-dom", (folder / "probed.html").as_uri()]).stdout
    pictures = page.count("<img")
    assert pictures >= 5 and f"<title>{pictures} of {pictures}, scripts 1</title>" in shown
    assert "&lt;script&gt;alert(1)" in shown


@pytest.mark.long
def test_the_answer_comes_first_and_only_slices_are_read(folder, monkeypatch):
    result = rh.run(
        write_case(folder, random_labels((20, 18, 40)), '[solver]\ntolerance = 1e-2\n[output]\nfields = ["von_mises"]')
    )
    field, sizes = type(result).field, []
    monkeypatch.setattr(type(result), "field", lambda *a, **k: sizes.append((found := field(*a, **k)).size) or found)
    write_report(result, folder / "page.html")
    page = (folder / "page.html").read_text()
    places = [
        page.index(words)
        for words in (
            f"{result.stiffness[0, 0]:.7g}",
            "solver&#39;s error",
            "Bounds",
            "<h2>Fields",
            "Convergence",
            "How it was run",
        )
    ]
    assert places == sorted(places) and max(sizes) <= 20 * 18 * 8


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
    axes = result.plot.field("stress").axes[1]
    assert (axes.get_xlabel(), axes.get_ylabel(), list(axes.images[0].get_extent())) == ("x", "z", [0, 6, 0, 21])
    np.testing.assert_array_equal(axes.images[0].get_array(), result.field("stress")[:, 2, :, 3].T)
