"""The objects are built with the properties that MATLAB's own files have."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from oracle_adapters import CommandOracle, Requirement, SimulationError
from oracle_adapters.command.printout import read_printout

matio = pytest.importorskip("matio")
TIME = np.arange(5.0)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def judged(path, formula, axis="time"):
    requirement = Requirement(formula, axis)
    return read_printout(path, "trace", requirement, axis=axis).outcome(requirement, {})


def instance(kind, **properties):
    return matio.utils.MatlabOpaque({name: as_saved(each) for name, each in properties.items()}, kind)


def as_saved(value):
    if isinstance(value, dict):
        saved = np.empty((1, 1), dtype=[(name, object) for name in value])
        for name, each in value.items():
            saved[0, 0][name] = as_saved(each)
        return saved
    if isinstance(value, list):
        saved = np.empty((1, len(value)), dtype=object)
        saved[0, :] = value
        return saved
    return np.array([value]) if isinstance(value, str) else np.atleast_2d(value) if np.isscalar(value) else value


def timeseries(data, name="unnamed", step=None, unit="V", start=0.0):
    times = {"Start_": start, "Increment_": step, "Length": float(len(data))} if step else {"Time_": TIME[:, None]}
    timing = instance("tsdata.timemetadata", Units="seconds", **times)
    about = instance("tsdata.datametadata", Units=unit, Interpolation=instance("tsdata.interpolation", Name="zoh"))
    return instance("timeseries", Name=name, Data_=np.c_[data], TimeInfo=timing, DataInfo=about, IsTimeFirst_=True)


def output(ending="ReachedStopTime", **data):
    about = instance("Simulink.SimulationMetadata", ExecutionInfo={"StopEvent": ending})
    return instance("Simulink.SimulationOutput", Data=data, Metadata=about)


def dataset(**signals):
    elements = [instance("Simulink.SimulationData.Signal", Name=name, Values=each) for name, each in signals.items()]
    storage = instance("Simulink.SimulationData.Storage.RamDatasetStorage", Elements=elements)
    return instance("Simulink.SimulationData.Dataset", Storage_=storage)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize(
    ("variables", "signal"),
    [
        (lambda: {"time": TIME, "y": 2 * TIME, "plant": instance("tf", Ts=0.0)}, "y"),
        (lambda: {"y": timeseries(2 * TIME)}, "y"),
        (lambda: {"ans": timeseries(np.c_[TIME, 2 * TIME], "y", step=1.0)}, "y[2]"),
        (lambda: {"out": output(y=timeseries(2 * TIME))}, "out.y"),
        (lambda: {"out": output(tout=TIME[:, None], y=2 * TIME[:, None])}, "y"),
        (lambda: {"out": output(logsout=dataset(y=timeseries(2 * TIME)))}, "y"),
        (lambda: {"results": pd.DataFrame({"time": TIME, "y": 2 * TIME})}, "y"),
    ],
)
def test_what_matlab_and_simulink_save_is_read(tmp_path, version, variables, signal):
    matio.save_to_mat(tmp_path / "a.mat", variables(), version)
    assert judged(tmp_path / "a.mat", f"always[0, 3] {signal} <= 5").robustness == -1


def test_a_slower_timeseries_is_held_and_a_stopped_simulation_fails(tmp_path):
    matio.save_to_mat(path := tmp_path / "a.mat", {"x": timeseries(TIME), "y": timeseries([0.0, 5, 9], step=2.0)}, "v7")
    assert judged(path, "always x < y").trace["y"].tolist() == [0, 0, 5, 5, 9]
    matio.save_to_mat(path, {"x": timeseries(TIME), "y": timeseries([5.0, 9], step=2.0, start=2.0)}, "v7")
    assert judged(path, "always x < y").trace["y"].tolist() == [5, 5, 5, 5, 9]
    matio.save_to_mat(path, {"out": output("DiagnosticError", y=timeseries(TIME))}, "v7")
    with pytest.raises(SimulationError, match="stopped with an error"):
        judged(path, "always y < 9")


SIGNALS = np.array([(TIME, "x"), (2 * TIME, "y")], dtype=[("values", object), ("label", object)])


@pytest.mark.parametrize(
    ("variables", "signal", "axis"),
    [
        ({"yout": {"time": TIME, "signals": SIGNALS}}, "y", "time"),
        ({"yout": {"time": TIME, "signals": SIGNALS}}, "yout.y", "yout.time"),
        ({"simout": {"time": TIME, "signals": SIGNALS[1:]}}, "simout", "time"),
        ({"time": TIME, "x": np.c_[TIME, 2 * TIME]}, "x[2]", "time"),
        ({"t": TIME, "x": np.outer(range(9), TIME)}, "x[3]", "t"),
        ({"time": TIME, "x": np.outer(TIME, range(5))}, "x[3]", "time"),
        ({"time": TIME, "x": 2 * TIME}, "x[1]", "time"),
        ({"s": {"time": TIME, "signals": SIGNALS[1:]}}, "s.signals.values", "s.time"),
        ({"ans": np.array([TIME, 2 * TIME])}, "ans[2]", "ans[1]"),
        ({"time": TIME, "y": TIME, "gains": [7, 2]}, "gains[2] * y", "time"),
    ],
)
def test_structures_and_matrices_give_their_signals(tmp_path, variables, signal, axis):
    savemat(tmp_path / "a.mat", variables)
    assert judged(tmp_path / "a.mat", f"always[0, 3] {signal} <= 5", axis).robustness == -1


def test_dymolas_as_plotted_in_single_precision_keeps_a_windows_last_sample(tmp_path):
    data = np.array([np.arange(11) / 10, np.arange(11)], "f4").T
    plotted = {"Aclass": ["Atrajectory", "1.0", " ", "binNormal"], "names": ["Time", "y"], "data": data}
    savemat(tmp_path / "a.mat", plotted, format="4")
    assert judged(tmp_path / "a.mat", "always[0, 0.3] y <= 2.5").robustness == -0.5


@pytest.mark.posix
@pytest.mark.parametrize(
    ("cut", "message"),
    [(0, r'no "speed". It holds: time \(5\), Speed \(5×2\). Did you mean "Speed"'), (30, "neither text nor")],
)
def test_a_message_lists_what_the_file_holds_and_quotes_no_bytes(tmp_path, cut, message):
    savemat(path := tmp_path / "a.mat", {"time": TIME, "Speed": np.c_[TIME, TIME]})
    path.write_bytes(path.read_bytes()[cut:])
    with pytest.raises(SimulationError, match=message) as failure:
        CommandOracle(["sh", "-c", "cat a.mat; cat a.mat >&2"], "always speed < 1", folder=tmp_path).label({})
    assert str(failure.value).isprintable()
