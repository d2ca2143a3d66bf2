"""Python's statements give on traced numbers what they give on floats, and their ways do not multiply."""

import dataclasses
import math
import traceback

import numpy as np
import pytest
import scipy.optimize
from support import long

import rpm_hpc as rh
from rpm_hpc.compiled.branches import Region
from rpm_hpc.compiled.control import fingerprint
from rpm_hpc.compiled.rewriting import traceable

SYSTEMS = 48
SCHMID = np.random.default_rng(1).normal(size=(SYSTEMS, 6)) / 3
SAMPLES = np.vstack([np.zeros(6), np.random.default_rng(0).normal(size=(39, 6))])


def rate(tau, limit=0.5):
    if abs(tau) <= limit:
        return 0.0
    if tau > 0:
        return (tau - limit) ** 2
    return -math.sqrt(-tau - limit)


def branches(stress, systems=SYSTEMS):
    plastic, gamma, rates, count = np.zeros(6), np.zeros(systems), [], 0
    for i in range(systems):
        tau = SCHMID[i] @ stress
        if abs(tau) < 0.1 or (tau > 1 and not stress[0] > 0):
            rates.append(0.0)
            continue
        if tau > 0.5:
            gamma[i] = tau / stress[1]
            count += 1
        elif -0.3 < tau < 0.3:
            gamma[i] -= tau if stress[2] > 0 else 2 * tau
        else:
            gamma[i] = rate(tau)
            plastic += gamma[i] * SCHMID[i]
        rates.append(gamma[i])
    return plastic, gamma, np.array(rates), count


def active_set(stress):
    taus, active, plastic = SCHMID @ stress, [], 0
    for i, tau in enumerate(taus):
        if tau > 0.5:
            active.append(i)
    for i in active:
        plastic = plastic + taus[i] * SCHMID[i]
    largest = max((taus[i] for i in active), default=0)
    return plastic + stress, len(active), largest, sum([t for t in taus if t < 0]), 1 if active else 2


def comprehensions(stress):
    taus = [p @ stress for p in SCHMID]
    signs = {i: 1 if t > 0 else -1 for i, t in enumerate(taus)}
    return [t if t > 0 else 0 for t in taus], np.vectorize(rate)(taus), any(t > 2 for t in taus), signs[7]


def first_above(stress):
    for i in range(SYSTEMS):
        if SCHMID[i] @ stress > 1.5:
            return i
    return -1


def early_exits(stress):
    root = 1 + abs(stress[0])
    for steps in range(20):  # noqa: B007
        step = (root**2 - 1 - stress[1] ** 2) / (2 * root)
        if abs(step) < 1e-3:
            break
        root -= step
    else:
        root = math.nan
    first = first_above(stress)
    return root, steps, first, SCHMID[first, 0]


@dataclasses.dataclass
class Crystal:
    total: float = 0.0

    def slip(self, tau, rows):
        if tau > 0:
            self.total += tau
            rows[0] += 1


def shared_state(stress):
    crystal, rows, state, work = Crystal(), np.zeros((2, 2)), {"most": 0.0}, 0.0

    def add(tau):
        nonlocal work
        if tau < 0:
            return
        work += tau**2

    for system in SCHMID:
        tau = system @ stress
        crystal.slip(tau, rows[1])
        add(tau)
        if tau > state["most"]:
            state["most"], regime = tau, "rising"
        else:
            regime = None
        if regime == "rising":
            work -= 1
    return crystal.total, rows, state["most"], work


@pytest.mark.parametrize("real", ["float64", long("float32")])
@pytest.mark.parametrize("function", [branches, *map(long, (active_set, comprehensions, early_exits, shared_state))])
def test_a_loop_over_48_systems_agrees_with_python(agrees, function, real):
    agrees(function, SAMPLES, real)


def test_the_ways_through_a_loop_grow_in_proportion_to_its_length(monkeypatch):
    forks, fork = [], Region.fork
    monkeypatch.setattr(Region, "fork", lambda *given: forks.append(1) or fork(*given))
    counts = []
    for systems in (4, 8, 16):
        forks.clear()
        fingerprint(lambda x, systems=systems: traceable(branches)(np.array(x), systems)[0], 6)
        counts.append(len(forks))
    assert counts[2] == 2 * counts[1] == 4 * counts[0] > 0


def two_names_for_one_array(x):
    trial = 2 * x
    stress = trial
    if x[0] > 0:
        stress = trial / 2
    stress += 1
    return trial, stress


def plain_numbers_chosen_by_a_condition(x):
    factor = 2.0 if x[0] > 0 else 3.0
    halved, turns = x[1], 0
    while abs(halved) > 0.1 and turns < 5:
        halved, turns = halved / 2, turns + 1
    return math.gamma(factor), halved, turns


def shapes_and_orders_that_differ(x):
    positive = x[:2][x[:2] > 0]
    return positive.sum(), sorted(x[:3]), x[np.argsort(x[:3])]


def caught_exception(x):
    try:
        if x[0] > 0:
            raise ArithmeticError
        return x[1]
    except ArithmeticError:
        return x[2]


def iterator_in_a_branch(x):
    numbers = iter(range(1, 9))
    y = next(numbers) if x[0] > 0 else 0
    return y, next(numbers)


def capped(x, limit=1.0):
    if x[0] < limit:
        return x
    return x * (limit / x[0])


def result_that_may_be_the_argument(x):
    y = capped(capped(x), 0.5)
    y[1] += 1
    return x, y


def argument_that_may_be_the_result(x):
    y = capped(x[2:])
    x *= 2
    return x, y


@pytest.mark.parametrize(
    "function",
    [
        result_that_may_be_the_argument,
        argument_that_may_be_the_result,
        two_names_for_one_array,
        plain_numbers_chosen_by_a_condition,
        shapes_and_orders_that_differ,
        caught_exception,
        iterator_in_a_branch,
    ],
)
def test_what_cannot_be_merged_at_once_still_agrees_with_python(agrees, function):
    agrees(function, SAMPLES)


def test_an_argument_that_is_returned_and_then_dropped_does_not_multiply_the_ways(agrees):
    def function(x):
        for system in SCHMID:
            x = capped(x + system)
            x[1] *= 0.5
        return x

    agrees(function, SAMPLES)


def test_a_function_without_source_gets_the_stand_ins_and_merges_its_helpers(agrees):
    names = {"np": np, "math": math, "rate": rate, "SCHMID": SCHMID}
    exec("def law(x): return np.where(SCHMID @ x > 0, 1, math.exp(x[0])), [rate(p @ x) for p in SCHMID[:9]]", names)
    agrees(names["law"], SAMPLES)
    assert names["np"] is np


def test_a_file_that_has_changed_since_it_was_loaded_is_not_read(agrees, tmp_path):
    file, names = tmp_path / "law.py", {}
    file.write_text("def law(x):\n    return x[0] - x[1]\n")
    exec(compile("def law(x):\n    return x[0] + x[1]\n", file, "exec"), names)
    agrees(names["law"], SAMPLES)


CONDITIONS = ["x[i] > a", "b < v[0]", "a > 0 and x[i] < 0", "not (b > x[1] or a > 1)", "i == 1", "-1 < v[1] < a"]
STATEMENTS = [
    "a = x[i] - b / 2",
    "b += x[i] if a > 0 else 0.25",
    "a, b = b, max(a, x[i])",
    "v[i % 2] = a + x[i]",
    "v *= 0.5",
    "w = w / 2 + x[:2]",
    "row += b",
    "found.append(a)",
    "state['sum'] += rate(x[i])",
]
RESULT = "return a, b, v, w, sum(found), len(found), state['sum']"


def random_block(random, depth, in_a_loop):
    lines = []
    for _ in range(random.integers(1, 4)):
        kind = random.choice(["if", "if", "for", "plain"]) if depth else "plain"
        inner = lambda loop=in_a_loop: ["    " + line for line in random_block(random, depth - 1, loop)]  # noqa: E731
        if kind == "plain":
            lines.append(random.choice(STATEMENTS))
            continue
        lines += (
            ["for i in range(3):", *inner(True)] if kind == "for" else [f"if {random.choice(CONDITIONS)}:", *inner()]
        )
        lines += ["else:", *inner()] if random.random() < 0.4 else []
    if depth < 3 and random.random() < 0.3:
        lines.append(random.choice(["continue", "continue", "break", RESULT] if in_a_loop else [RESULT]))
    return lines


@pytest.mark.parametrize("seed", [0, 1, *map(long, range(2, 40))])
def test_a_random_program_of_loops_branches_and_jumps_agrees_with_python(agrees, tmp_path, seed):
    start = ["a, b, i, found, state = x[4], x[5], 0, [], {'sum': 0.0}", "v, w = np.zeros(2), x[2:4]", "row = v[1:]"]
    lines = [*start, *random_block(np.random.default_rng(seed), 3, False), RESULT]
    file, names = tmp_path / "law.py", {"np": np, "rate": rate}
    file.write_text("def law(x):\n" + "".join(f"    {line}\n" for line in lines))
    exec(compile(file.read_text(), file, "exec"), names)
    agrees(names["law"], SAMPLES)


def endless(x):
    while x[0] > 1:
        x = x / 2


def shared_in_a_long_loop(x):
    for system in SCHMID:
        y = capped(x)
        y += system
        x = x + system * rate(system @ x)


def checked(x):
    if x[0] < 0:
        raise ValueError("negative")


@pytest.mark.parametrize(
    ("function", "message", "line"),
    [
        (endless, r"replace a while loop with newton\(\)", "while x[0]"),
        (shared_in_a_long_loop, r"changed in place .* return a copy", "y += system"),
        (checked, r"raise and assert .*negative.*np\.nan", "raise Value"),
        (lambda x: float(x[0]), r"float\(\) cannot .* leave float\(\) out", "float(x[0])"),
        (lambda x: int(x[0]), r"int\(\).*np\.floor", "int(x[0])"),
        (lambda x: range(x[0]), r"range\(\).*fixed length", "range(x[0])"),
        (lambda x: SCHMID[x[0]], r"An index .* np\.where", "SCHMID[x[0]]"),
        (lambda x: SCHMID[SCHMID @ x > 0][0], r"a mask .* np\.where", "SCHMID[SCHMID"),
        (lambda x: np.linalg.eig(np.diag(x)), r"numpy\.linalg\.eig cannot .* eigh", "linalg.eig("),
        (lambda x: scipy.optimize.brentq(lambda y: y - x[0], 0, 1), r"scipy\.optimize\.brentq .* newton", "brentq"),
        (lambda x: math.gamma(x[0]), r"math\.gamma cannot .* elementary functions", "math.gamma"),
    ],
)
def test_what_cannot_be_traced_is_named_with_its_line_and_a_remedy(function, message, line):
    with pytest.raises(TypeError, match=message) as caught:
        fingerprint(lambda x: [traceable(function)(np.array(x))], 6)
    assert line in [frame for frame in traceback.extract_tb(caught.tb) if frame.filename == __file__][-1].line


def viscoplastic(strain, plastic, slips, stiffness, dt):
    """Forward Euler, with a threshold that hardens with each system's own slip."""
    stress = stiffness @ (strain - plastic)
    for i in range(SYSTEMS):
        tau = SCHMID[i] @ stress
        excess = abs(tau) - 0.05 - 2 * slips[i]
        if excess > 0:
            slip = dt * 1e-3 * excess**1.5
            slips[i] += slip
            plastic += slip * np.sign(tau) * SCHMID[i]
    return stiffness @ (strain - plastic), {"plastic": plastic, "slips": slips}


@pytest.mark.long
def test_a_viscoplastic_law_with_48_systems_follows_its_own_integration_on_floats():
    law = {"function": traceable(viscoplastic), "state": {"plastic": "tensor", "slips": [0.0] * SYSTEMS}}
    phase, end = rh.Isotropic(70.0, 0.3, law=law), np.array([0.01, -0.004, 0.002, 0, 0, 0])
    step = {"strain": dict(zip(("xx", "yy", "zz", "yz", "xz", "xy"), end)), "increments": 4, "time": 1.0}
    path = rh.follow(rh.Cell(np.zeros((2, 2, 2), int), {0: phase}), [step], tolerance=1e-10)
    lame, shear = 70 * 0.3 / 1.3 / 0.4, 70 / 2.6
    stiffness = 2 * shear * np.eye(6) + lame * np.outer(*[[1, 1, 1, 0, 0, 0]] * 2)
    state = {"plastic": np.zeros(6), "slips": np.zeros(SYSTEMS)}
    for fraction in (0.25, 0.5, 0.75, 1):
        _, state = viscoplastic(fraction * end, **state, stiffness=stiffness, dt=0.25)
    assert 0 < np.count_nonzero(state["slips"]) < SYSTEMS
    assert path.field("slips")[0, 0, 0] == pytest.approx(state["slips"], rel=1e-9)
