"""Models that are stated by calls, their data, and their results."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from conftest import EXAMPLES, timeless

import esdirk


def test_vectors_give_the_linear_quadratic_optimum():
    model = esdirk.Model()
    x, u = model.state("x", initial=[1, 0]), model.input("u", size=1)
    model.dynamics(x, model.parameter("A", [[0, 1], [0, 0]]) @ x + np.array([[0], [1]]) @ u)
    model.horizon(1, 50)
    model.cost(integral=u @ u)
    model.constraint(x == 0, at="final")
    model.constraint((-9 <= u) & (u <= 9))
    result = model.solve()
    # Held inputs cost 1/(1 − 1/N²) times the 12 of a smooth one.
    assert result.objective == pytest.approx(12 / (1 - 50**-2))
    assert result.states[x].shape == result.states["x"].shape == (51, 2)
    assert list(result.to_pandas()) == ["x[1]", "x[2]", "u[1]"]


def test_a_matrix_of_weights_keeps_its_cross_terms():
    model = esdirk.Model()
    x, u = model.state("x", initial=[1, 2]), model.input("u")
    model.dynamics(x, 0)
    model.horizon(2, 1)
    model.track(u, 0)
    model.track(x, target=[0, 1], weight=[[2, 1], [1, 3]])
    assert model.solve().objective == pytest.approx(2 + 2 * 1 + 3)


def test_vectors_are_keys_and_come_back_by_name():
    model = esdirk.Model()
    x, u, z = model.state("x", initial=[1, 2]), model.input("u", size=2), model.algebraic("z", size=2)
    model.parameter("k[1..2]", 0)
    model.equation("speed", z == u + [model["k[1]"], model["k[2]"]])
    model.dynamics(model["x"], z)
    model.horizon(1, 2)
    model.track(x, 0)
    assert [str(own) for own in model["k"]] == ["k[1]", "k[2]"]
    assert model.simulate(initial={x: [3, 4]}, inputs={u: 1}, set={"k": [1, 2]}).final[x] == pytest.approx([5, 7])
    controller = model.controller()
    controller.set_bounds(u, [-0.1, -0.2], None)
    assert controller.step({x: [5, 5]}).inputs == pytest.approx({"u[1]": -0.1, "u[2]": -0.2}, rel=1e-4)
    assert controller.step([pd.NA, 1]).status == "bad_measurement"


def test_a_program_a_dae_a_table_and_an_event():
    program = esdirk.Model()
    v = program.variable("v", [3, 1], min=0)
    program.maximize(np.prod(v))
    program.subject_to(v.sum() <= 4)
    assert program.solve().variables[v] == pytest.approx([2, 2])

    model = esdirk.Model()
    x, z = model.state("x", 0), model.algebraic("z", 1)
    model.equation("speed", z - model.table("f", [0, 9], [2, 2])(x))
    model.dynamics(x, z)
    model.event("back", x >= 3, set={x: 0})
    assert model.simulate(end=2).final[x] == pytest.approx(1)


def test_a_model_is_the_same_when_saved_loaded_added_to_or_pickled(tank, tmp_path):
    tank.save(tmp_path / "tank.toml")
    loaded, first = esdirk.load(tmp_path / "tank.toml"), timeless(tank.solve().to_dict())
    assert timeless(loaded.solve().to_dict()) == timeless(pickle.loads(pickle.dumps(loaded)).solve().to_dict()) == first
    loaded.constraint(loaded["level"] <= 1.2)
    loaded.settings("constraints", inner_points=3)
    assert loaded.solve().states["level"].max() == pytest.approx(1.2, abs=1e-3)
    with pytest.warns(esdirk.RunWarning, match="breaks the limit"):
        assert loaded.steady(targets={"level": 4}, set={"outlet": 0.1}).inputs["pump"] == pytest.approx(0.2)
    assert tank.with_parameters({"area": 3}).parameters() == {"area": 3, "outlet": 0.44}


@pytest.mark.filterwarnings("ignore::esdirk.RunWarning")
@pytest.mark.parametrize(
    ("command", "options", "label"),
    [
        ("solve", {}, "level [m]"),
        ("simulate", {}, "level [m]"),
        ("simulate", {"vary": {"area": [1, 2]}}, "final level"),
        ("solve", {"cases": pd.DataFrame({"area": [1, 2], "level": [1, 2]})}, "objective"),
        ("control", {"runs": 3}, "pump"),
        ("fit", {}, "T [°C]"),
    ],
)
def test_a_result_pickles_with_all_its_views(tank, tmp_path, command, options, label):
    model = esdirk.load(EXAMPLES / "heater_fit.toml") if command == "fit" else tank
    result = getattr(model, command)(**options)
    again = pickle.loads(pickle.dumps(result))
    assert (again.to_dict(), again._repr_html_(), repr(again)) == (result.to_dict(), result._repr_html_(), repr(result))
    assert len(again.to_pandas()) > 1 and again.to_pandas().equals(result.to_pandas())
    assert label in [axes.get_ylabel() for axes in again.plot().axes]
    assert "<svg" in again.write(tmp_path).read_text("utf-8")
    assert json.loads((tmp_path / "result.json").read_text("utf-8"))["status"] == "solved"


def test_inputs_are_played_from_a_result_and_from_a_frame(tank):
    result = tank.solve()
    for played in (result, result.to_dict(), result.to_pandas()[["pump"]]):
        assert tank.simulate(inputs_from=played).final["level"] == pytest.approx(result.states["level"][-1], rel=1e-5)


def test_a_frame_with_dates_fits_as_its_file_does():
    with pytest.warns(esdirk.RunWarning, match="missing"):
        expected = esdirk.load(EXAMPLES / "heater_fit.toml").fit().parameters
    frame = pd.read_csv(EXAMPLES / "heater_log.csv", comment="#", index_col=0, parse_dates=True, na_values="Bad")
    for data in (frame, frame[::-1], frame.tz_localize("Asia/Tokyo")):
        model = esdirk.load(EXAMPLES / "heater_fit.toml")
        del model._changing(None)["experiments"]
        model.experiment(data, inputs={"power": "HC101.OP"}, measured={"T": {"column": "TI101.PV", "fit_noise": True}})
        with pytest.warns(esdirk.RunWarning, match="missing"):
            assert model.fit().fitted_model().parameters() == expected | {"ambient": 21}


def test_batches_of_arrays_are_split_and_held_out():
    model = esdirk.Model()
    x, k = model.state("x", 1), model.parameter("k", 1)
    model.dynamics(x, -k * x)
    model.estimate(k)
    data = {"batch": list("AAABB"), "t": [0, 1, 2, 0, 1], "x": [4, 2, 1, 8, 9]}
    model.experiment(data, time="t", split="batch", validate=["B"], set={x: {"column": "x"}}, measured={x: "x"})
    assert model.fit().parameters[k] == pytest.approx(np.log(2))


def test_dated_signals_share_an_origin_across_a_change_of_the_clock():
    model = esdirk.Model()
    late = model.signal(
        "late", pd.Series([1, np.nan, 3], pd.to_datetime(["2025-03-30 01:00", "2025-03-30 01:30", "2025-03-30 03:00"]))
    )
    model.signal("early", pd.Series([0], pd.to_datetime(["2025-03-29 23:00Z"])))
    model.dynamics(model.state("x", 0), late)
    model.time("h")
    with pytest.raises(esdirk.ProblemError, match="zone"):
        model.check()
    model.time("h", zone="Europe/Berlin")
    with pytest.warns(esdirk.RunWarning, match="missing"):
        assert model.simulate(start=1, end=3).final["x"] == pytest.approx(1 + 3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.dynamics("level", "pmup") or m.solve(), "did you mean `pump`"),
        (lambda m: m.solve(tolerance="small"), "`tolerance` cannot be small"),
        (lambda m: m.simulate(times=pd.to_timedelta([0, 1], "min")), "numbers are needed"),
        (
            lambda m: m.experiment(pd.DataFrame({"a": [1, 2]}, [0, 3]), measured={"level": "a"}) or m.check(),
            "needs `time`",
        ),
        (lambda m: m.solve(steps=-1), "`steps` cannot be -1"),
        (lambda m: m.solve(hessian="newton"), "`hessian`.*exact"),
        (lambda m: m.simulate(initial={"levl": 1}), "did you mean `level`"),
        (lambda m: m.solve(executor=object()), "needs work to share"),
        (lambda m: m.state("v", [1, 2], min=[0, 0, 0]), "`min` has 3 values"),
        (lambda m: m.experiment({"a": ["Bad"]}, measured={"level": "a"}), "column `a` is not all numbers"),
        (lambda m: m.experiment({"a": [1]}, measured={"level": "b"}), "no column `b`"),
        (lambda m: m.controller().step({"levl": 1}), "`levl` is not measured"),
        (lambda m: m.controller().step([1, 2]), "2 measurements"),
        (lambda m: esdirk.load("nowhere.toml"), "cannot read"),
    ],
)
def test_bad_input_names_its_cause(tank, call, words):
    with pytest.raises(esdirk.ProblemError, match=words) as caught:
        call(tank)
    assert pickle.loads(pickle.dumps(caught.value)).errors == caught.value.errors


def test_a_run_that_is_not_solved_warns(tank):
    with pytest.warns(esdirk.RunWarning, match=r"not solved \(iteration_limit\)"):
        assert not tank.solve(max_iterations=1).is_solved


def test_a_controller_learns_its_plant_and_follows_changes():
    controller, level = esdirk.load(EXAMPLES / "one_tank.toml").controller(), 1.0
    changes = [
        lambda: None,
        lambda: controller.set_signal("target", [3], times=[0]),
        lambda: controller.set_bounds("pump", 0, 1.1),
    ]
    for change, expected in zip(changes, [2, 3, 1], strict=True):
        change()
        for _ in range(80):
            level += controller.sample_time * (controller.step({"level": level}).inputs["pump"] - 1.1 * level**0.5)
        assert level == pytest.approx(expected, abs=1e-3)
    assert controller.estimates["outlet"] == pytest.approx(1.1, abs=1e-3)
    assert controller.step(np.array([np.nan])).missing == 1


def test_a_frozen_sensor_warns_once():
    controller = esdirk.load(EXAMPLES / "one_tank.toml").controller()
    with pytest.warns(esdirk.RunWarning, match="`level` keeps repeating") as caught:
        frozen = [controller.step([1.5]).frozen for _ in range(15)]
    assert len(caught) == 1 and frozen == [()] * 10 + [("level",)] * 5


def test_a_frame_gets_the_checks_of_a_file_and_is_played():
    model = esdirk.Model()
    model.time(unit="h")
    x, u = model.state("x", initial=0), model.input("u")
    model.dynamics(x, model.parameter("k", 2) * u)
    hours = pd.to_datetime([f"2025-03-30 {hour}:00" for hour in (0, 1, 3, 4)])
    log = pd.DataFrame({"u": 1.0, "x": [0, 1, np.nan, 3]}, index=hours)
    model.estimate("k")
    model.experiment(log, inputs={u: "u"}, measured={x: "x"})
    with pytest.warns(esdirk.RunWarning) as caught:
        model.fit()
    assert all(words in " ".join(str(own.message) for own in caught) for words in ("skip an hour", "missing"))
    model.time(zone="Europe/Berlin")
    with pytest.warns(esdirk.RunWarning, match="missing"):
        fit = model.fit()
    assert fit.parameters["k"] == pytest.approx(1) and "30 Mar 2025" in fit.to_html()
    assert model.simulate(inputs_from=log[["u"]]).final["x"] == pytest.approx(6)


def test_a_steady_state_is_a_start_and_results_keep_to_their_folder(tmp_path):
    model = esdirk.Model()
    x, u = model.state("x", initial=0, max=5), model.input("u", guess=3, rate_weight=1)
    model.dynamics(x, u - x)
    model.output(model.definition("heat", 2 * x, unit="kW"))
    rest = model.steady()
    model.initial_values(rest.states | rest.inputs)
    model.final_values({x: 4})
    model.horizon(2, 4)
    result = model.solve()
    assert result.states[x][[0, -1]] == pytest.approx([3, 4]) and "heat [kW]" in result.to_html()
    rest.write(tmp_path)
    result.write(tmp_path)
    assert not (tmp_path / "steady.csv").exists()
    with pytest.raises(OSError, match="input of this run"):
        model.solve(start_from=tmp_path / "result.json").write(tmp_path)
    model.measurement(x, noise=0.1)
    controller = model.controller(initial={x: 1})
    assert controller.step({x: "Bad"}).missing == 1 and controller.restarts == 0
