from oracle_adapters.support.external.command_line import CommandLine


def files_of(command, folder, contents):
    for name, text in contents.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return set(CommandLine(command, folder).files())


def test_python_imports_are_followed_into_functions_and_packages(tmp_path):
    contents = {
        "run.py": "import os\ndef main():\n    from plant import motor",
        "plant/__init__.py": "",
        "plant/motor.py": "from . import gears\nfrom .tables import *\nimport run",
        "plant/gears.py": "this is no Python (",
        "plant/tables.py": "",
    }
    assert files_of(["python", "run.py"], tmp_path, contents | {"plots.py": ""}) == set(contents)


def test_matlab_calls_are_followed_but_not_comments(tmp_path):
    contents = {"worker.m": "% see plots\nserve(@simulate)", "simulate.m": "sim('plant')", "plant.slx": ""}
    assert files_of(["matlab", "-batch", "worker"], tmp_path, contents | {"plots.m": ""}) == set(contents)
