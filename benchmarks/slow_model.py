"""How much longer than its queries a run on a slow FMU takes, with and without a `check` before it.

python -m benchmarks.slow_model [seconds]
"""

import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from oracle_adapters.fmu.binaries.compiler import compile_library
from oracle_adapters.fmu.binaries.selection import binary_path

PARAMETERS, WORKERS, BUDGET = 6, 8, 64

SOURCE = """
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
void *fmi2Instantiate(void) { return calloc(8, sizeof(double)); }
int fmi2ExitInitializationMode(double *p) {
    FILE *tally = fopen(getenv("TALLY"), "a");
    fputc('.', tally), fclose(tally), usleep(1e6 * SECONDS);
    return 0;
}
int fmi2GetReal(double *p, const unsigned *r, size_t n, double *v) {
    p[6] = p[0] + p[1] + p[2] + p[3] + p[4] + p[5];
    while (n--) v[n] = p[r[n]];
    return 0;
}
int fmi2SetReal(double *p, const unsigned *r, size_t n, const double *v) { while (n--) p[r[n]] = v[n]; return 0; }
int fmi2DoStep(void) { return 0; }
int fmi2SetupExperiment(void) { return 0; }
int fmi2EnterInitializationMode(void) { return 0; }
int fmi2Terminate(void) { return 0; }
void fmi2FreeInstance(double *p) { free(p); }
"""


def write_study(folder: Path, seconds: float) -> None:
    (folder / "sum.c").write_text(SOURCE)
    compile_library([folder / "sum.c"], folder / "sum.so", purpose="the model", definitions=[f"SECONDS={seconds}"])
    variable = '<ScalarVariable name="p{0}" valueReference="{0}" causality="parameter" variability="fixed">'
    variables = "".join(f'{variable.format(at)}<Real start="0"/></ScalarVariable>' for at in range(PARAMETERS))
    with zipfile.ZipFile(folder / "sum.fmu", "w") as fmu:
        fmu.write(folder / "sum.so", binary_path(2, "sum"))
        fmu.writestr(
            "modelDescription.xml",
            '<fmiModelDescription fmiVersion="2.0" modelName="sum" guid="g"><CoSimulation modelIdentifier="sum"/>'
            f'<ModelVariables>{variables}<ScalarVariable name="y" valueReference="6" causality="output"><Real/>'
            '</ScalarVariable></ModelVariables><ModelStructure><Outputs><Unknown index="7"/></Outputs>'
            '<InitialUnknowns><Unknown index="7"/></InitialUnknowns></ModelStructure></fmiModelDescription>',
        )
    box = "".join(f"p{at} = {{ min = 0, max = 1 }}\n" for at in range(PARAMETERS))
    (folder / "study.toml").write_text(
        f'requirement = "always[0, 1] y <= 3.2"\n[parameters]\n{box}[oracle]\nkind = "fmu"\npath = "sum.fmu"\n'
        f"workers = {WORKERS}\n[sampling]\nbudget = {BUDGET}\nbatch = {WORKERS}\n"
    )


def measure(folder: Path, title: str, own: float, *words: str) -> None:
    (tally := folder / "tally").write_text("")
    environment = os.environ | {"TALLY": str(tally), "SAFESET_CACHE": str(folder / "cache"), "PYTHONUNBUFFERED": "1"}
    began = time.monotonic()
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        [sys.executable, "-m", "verifier.cli", *words], cwd=folder, env=environment, **streams
    ) as job:
        job.stdout.readline()
        first = time.monotonic() - began
        rest = job.stdout.read()
    assert not job.returncode, rest.decode()
    whole = time.monotonic() - began
    print(f"{title}: first line {first:.1f} s, {len(tally.read_text())} simulations, {whole:.1f} s, {whole / own:.2f}")


def main() -> None:
    seconds = float(sys.argv[1]) if len(sys.argv) > 1 else 4.0
    own = seconds * BUDGET / WORKERS
    print(f"The queries alone take {own:g} s. The last figure is the ratio to that.")
    with tempfile.TemporaryDirectory() as name:
        write_study(folder := Path(name), seconds)
        measure(folder, "run", own, "run", "study.toml", "-o", "first.h5")
        measure(folder, "check", own, "check", "study.toml")
        measure(folder, "run after check", own, "run", "study.toml", "-o", "second.h5")


if __name__ == "__main__":
    main()
