import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracle_adapters import Requirement, SimulationError
from oracle_adapters.command.printout import read_printout


def printed(folder, content, requirement="always temp <= 60", returns="trace", parameters=()):
    path = folder / "output"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_printout(path, returns, Requirement(requirement), parameters)


@pytest.mark.parametrize(
    "content",
    [
        "Time [s],temp [degC]\n0,20.5\n1,61\n",
        "# time,temp\n0,20.5\n1,61\n",
        "time step 1.0\n  time   temp\n  0   20.5\n  1   61\n",
        "time,temp\n0.0D+00,2.05D+01\n1.0D+00,6.1D+01\n",
        "time,phase,temp\n0,warm up,20.5\n1,hold,61\n",
        "time,temp\n0,20.5\n1,61\nNORMAL TERMINATION\n",
        "time temp\n0 20.5\n1 61\n3D mesh written\n",
        "time,TEMP\ns,degC\n0,20.5\n1,61\n\n ****\n CPU time: 0.2 s, 0 errors, 0 failed steps, max error 1e-6\n",
        "SOLVER 4.2\n#  TIME TEMP PHASE\n (s) (degC)\n 0.0D+00 2.05D+01 warm\n 1. 61. hold\n NORMAL TERMINATION\n",
        "time temp\n0 20.5\n1 61\nNORMAL TERMINATION\n".encode("utf-16"),
        "time;temp [°C]\n0;20,5\n1;61\n".encode("cp1252"),
    ],
)
def test_a_trace_as_programs_print_it_reads_like_a_clean_one(tmp_path, content):
    trace = printed(tmp_path, content).trace()
    assert {name: values.tolist() for name, values in trace.items()} == {"time": [0, 1], "temp": [20.5, 61]}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,*****\n", r'row 3, column "temp": "\*+" is not a number'),
        ("*****,75\n", 'row 3, column "time"'),
        ("end,75\n", 'row 3, column "time"'),
        (",75\n", 'row 3, column "time": it is empty'),
        ("STEP REJECTED\n2,20\n", "row 3 .*STEP REJECTED.* row 4 goes on"),
        ("done\n*** ERROR 12 in step\n", "error below its trace.*ERROR 12"),
        ("Fatal error: no convergence\n", "error below"),
    ],
)
def test_samples_that_may_be_missing_make_a_failure(tmp_path, rows, message):
    with pytest.raises(SimulationError, match=message):
        printed(tmp_path, "time,temp\n0,20\n" + rows)


def test_a_column_never_stands_in_for_a_parameter_or_a_second_signal(tmp_path):
    content = "time,temp\n0,70\n"
    requirement = "always temp <= Temp"
    report = printed(tmp_path, content, requirement, parameters=["Temp"])
    assert report.outcome(Requirement(requirement), {"Temp": 60}).label == -1
    with pytest.raises(SimulationError, match='no column "Temp"'):
        printed(tmp_path, content, requirement)


def test_a_title_can_still_be_read_whole_and_switches_are_numbers(tmp_path):
    content = "time,p [bar],open\n" + "0,2,T\n0,3,false\n" * 100 + "0,2,1\n0,3,0\n"
    report = printed(tmp_path, content, "always 'p [bar]' > open")
    assert [report.signals[name].tolist() for name in ("p [bar]", "open")] == [[2, 3] * 101, [1, 0] * 101]


@pytest.mark.parametrize(
    "content", ["-2.5D-01\n", "step 1\r\n-0.25\r\n\r\n".encode("utf-16"), '{\n"robustness": -0.25}']
)
def test_a_robustness_reads_as_programs_print_it(tmp_path, content):
    assert printed(tmp_path, content, returns="robustness").robustness == -0.25


@settings(max_examples=25)
@given(
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("  ", "."), (" ", ",")]),
    st.sampled_from("eD"),
    st.sampled_from(["idle", '"a, b"']),
    st.sampled_from(["", "\n", "# a remark\n"]),
    st.sampled_from([300, 1000]),
    st.integers(0, 2**16),
)
def test_a_long_trace_keeps_every_sample_exactly(tmp_path_factory, dialect, exponent, note, filler, rows, seed):
    (delimiter, mark), rng = dialect, np.random.default_rng(seed)
    samples = np.column_stack([np.arange(float(rows)), rng.normal(size=rows)])
    lines = [
        delimiter.join([*(f"{value:.17e}".replace("e", exponent).replace(".", mark) for value in row), note]) + "\n"
        for row in samples
    ]
    lines.insert(rng.integers(rows), filler)
    content = delimiter.join(["time", "temp", "note\n"]) + "".join(lines)
    trace = printed(tmp_path_factory.mktemp("trace"), content).trace()
    assert np.array_equal(np.column_stack(list(trace.values())), samples)


@pytest.mark.parametrize(("row", "message"), [("900,1,5", "has 3 cells"), ("900,1_0", "not a number")])
def test_trouble_deep_in_a_long_trace_is_named_by_its_row(tmp_path, row, message):
    with pytest.raises(SimulationError, match=f"row 50002.*{message}"):
        printed(tmp_path, "time,temp\n" + "0,1\n" * 50_000 + row + "\n")


@pytest.mark.parametrize(
    "tail", ["Simulation completed without failure", "max local error: 1e-9", "Error: 0", "error = 0.5", "aborts: none"]
)
def test_last_words_are_not_judged_by_their_tone(tmp_path, tail):
    assert printed(tmp_path, f"time,temp\n0,20\n1,30\n{tail}\n").trace()["temp"].tolist() == [20, 30]


@pytest.mark.parametrize(
    "given",
    [
        *(
            "0.5 + 900i",
            "0.5+900i",
            "0.5 900 900",
            "1 234",
            "3 / 4",
            "3/4",
            "2 e-3",
            "2 * 3 V",
            "900m",
            "1.5k",
            "1.5 k",
        ),
        *(
            "0.5, 900",
            "5 million",
            "5 (diverged)",
            "1 V 2 V",
            "1 x 10^3",
            "5 +- 900",
            "1:30",
            "failed",
            "2 1",
            "2time0",
            "0x10",
            "9 V = 9000 mV",
        ),
    ],
)
def test_a_wanted_value_is_understood_to_its_end_or_fails(tmp_path, given):
    with pytest.raises(SimulationError, match="not one number"):
        printed(tmp_path, f"ripple = {given}\n", "ripple < 500")


@pytest.mark.parametrize(
    ("given", "unit"),
    [("9 mV", "mV"), ("9mV", "mV"), ("9 [mV];", "mV"), ("9 1/s at= 2", "1/s"), ("9 %, b = 2 V", "%"), ("9 ksi", "ksi")],
)
def test_a_value_keeps_its_unit(tmp_path, given, unit):
    report = printed(tmp_path, f"w[1,2] = 3 kg m, Ripple = {given}\n", "ripple < w[1,2]")
    assert (report.values["ripple"], report.values["w[1,2]"], report.units["ripple"]) == (9, 3, unit)


@pytest.mark.parametrize("name", ["error", "label", "values", "trace", "robustness"])
def test_a_signal_may_be_named_as_a_key_of_the_protocol(tmp_path, name):
    content = json.dumps({"time": [0, 1], "x": [0, 0.5], name: [0, 2]})
    for read, expected in (("x", [0, 0.5]), (name, [0, 2])):
        assert printed(tmp_path, content, f"always {read} < 1").trace()[read].tolist() == expected


@pytest.mark.parametrize("error", ["diverged", 3, True, ["diverged"]])
def test_an_error_beside_signals_stays_a_failure(tmp_path, error):
    with pytest.raises(SimulationError):
        printed(tmp_path, json.dumps({"time": [0], "temp": [1], "error": error})).trace()


@pytest.mark.parametrize("steps", [3, 3000])
@pytest.mark.parametrize("names", [("bus", "van"), (7, 3), (0.5, 1.5)])
@pytest.mark.parametrize("by_time", [True, False])
def test_a_row_for_each_object_at_each_time_is_refused_by_its_column(tmp_path, steps, names, by_time):
    rows = [(time, name, 12 * at) for at, name in enumerate(names) for time in range(at, steps)]
    content = "".join(f"{time},{name},{temp}\n" for time, name, temp in (sorted(rows) if by_time else rows))
    with pytest.raises(SimulationError, match='one row for each "probe"'):
        printed(tmp_path, "time,probe,temp\n" + content)


def test_a_grid_of_probes_is_refused(tmp_path):
    rows = (f"{time},{x},{y},{time + x / 7 + y / 9}\n" for time in range(5) for x in (0, 1) for y in (0, 1))
    with pytest.raises(SimulationError, match='one row for each "x"'):
        printed(tmp_path, "time,x,y,temp\n" + "".join(rows))


def test_an_event_at_every_step_is_one_signal(tmp_path):
    rows = (
        f"{time},{('on', 'off')[(time + after) % 2]},{(time + after) % 2}\n" for time in range(9) for after in (0, 1)
    )
    assert len(printed(tmp_path, "time,mode,temp\n" + "".join(rows)).trace()["temp"]) == 18


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ripple = 0.5\nError: diverged\n", "error below its values"),
        ("ripple\n0.5\n\nFATAL ERROR in step 3\n", "error below its values"),
        ('{"ripple": 7}\n{"ripple": 1}\n', "more than once"),
        ('ripple = 7\n{"ripple": 1}\n', "more than once"),
    ],
)
def test_no_line_beside_the_values_that_contradicts_them_is_dropped(tmp_path, content, message):
    with pytest.raises(SimulationError, match=message):
        printed(tmp_path, content, "ripple < 2")
    agreeing = '{"step": 1}\nripple = 1\n{"ripple": 1}\n'
    assert printed(tmp_path, agreeing, "ripple < 2").values == {"ripple": 1}
