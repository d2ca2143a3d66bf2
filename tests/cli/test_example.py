from rpm_hpc.case.case import Case
from rpm_hpc.cli.main import main
from rpm_hpc.examples import EXAMPLES


def test_each_example_is_listed_on_one_line_with_its_question(capsys):
    assert main(["example"]) == 0
    lines = capsys.readouterr().out.split("\n\n")[0].splitlines()
    assert [line.split()[0] for line in lines] == list(EXAMPLES) and all(line.endswith("?") for line in lines)


def test_every_copy_is_a_valid_case_and_no_edit_is_lost(folder, capsys):
    for name, source in EXAMPLES.items():
        assert main(["example", name.upper().replace("_", "-")]) == 0
        assert (folder / source.name).read_bytes() == source.read_bytes()
    assert main(["check", "two_fibres.toml"]) == 0
    (folder / "particles.toml").write_text("mine")
    assert main(["example", "particles"]) == 2 and (folder / "particles.toml").read_text() == "mine"
    assert main(["example", "particles", "-o", "beads.toml"]) == 0 and (folder / "beads.toml").exists()
    assert main(["example", "particle"]) == 2 and "did you mean 'particles'" in capsys.readouterr().err


def test_an_example_by_its_name_says_that_it_is_not_the_edited_copy(folder):
    main(["example", "particles"])
    assert not Case.read("particles").notes
    (folder / "particles.toml").write_text(EXAMPLES["particles"].read_text().replace("72.0", "80.0"))
    assert "not the particles.toml in this folder" in Case.read("particles").notes[0]
    assert not Case.read("particles.toml").notes
