"""Every generated file is the same whichever code NumPy, OpenBLAS, Numba and the C library pick for the processor.

Run as a script, this writes the files that the test compares into the current folder.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
COMMANDS = [
    "--n 5 --osr 32 --decimate 16 -o readme",
    "--n 4 --osr 24 --fs 21.5e6 --pins -o ifir_hybrid",
    "--n 4 --osr 32 --arch fir --decimate 24 --post-filter -o cascade",
    "--n 2 --osr 8 --interpolate 2 -o direct_hybrid",
    "--n 3 --osr 8 --arch batch -o direct_batch",
    "--n 2 --osr 8 --decimate 5 --loadable -o loadable",
    "--n 4 --osr 24 --arch fir --decimate 19 --max-rams 0 -o staggered",
    "--n 3 --osr 16 --arch fir --decimate 6 --samples-per-clock 3 --flat --faithful --output-bits 8"
    " --max-rams 0 -o beats",
    # The finer the converter, the more of the last bits reach its integers.
    "--n 7 --osr 32 --arch fir -o fine",
    "--system two_inputs.toml -o two_inputs",
    "simulate --system leapfrog.toml --samples 20000 --tone 230e3 --amplitude 0.3 --dc 0.01 --input wave.npy"
    " --input-rate 1.3e5 --dither 0.01 --noise 1e-7 --mismatch 0.01 --save-system built.toml -o controls.bin",
    "--n 2 --osr 8 --reference 0.1 --decimate 4 -o reference",
    "simulate --n 2 --osr 8 --reference 0.1 --samples 5000 --seed 3 -o reference.bin",
    "simulate --n 2 --osr 8 --samples 100 --mismatch 0.01 --save-system unit.toml -o unit.bin",
    "coefficients loadable --system unit.toml -o image.hex",
    "--n 2 --osr 12 --decimate 4 --trimmable -o trimmable",
    "simulate --n 2 --osr 12 --samples 100 --mismatch 0.03 --save-system other.toml -o other.bin",
    "coefficients trimmable --system other.toml",
    "simulate --system op_amps.toml --samples 12000 --tone 0.0071 --amplitude 0.2 -o op_amps.bin",
    "--system op_amps.toml --decimate 4 -o guessed",
    "--system op_amps.toml --decimate 4 --capture op_amps.bin -o captured",
    "--system mash22.toml --decimate 32 --part asic -o mash",
    "--system excess_delay.toml --decimate 32 --flat -o late",
    "--n 2 --osr 8 --kappa 1.4 --pulse-delay 0.1,0.3 --pulse-tau 2 --decimate 4 -o pulses",
]

_SIMD = np.show_config(mode="dicts")["SIMD Extensions"]
_OPTIONAL = set(_SIMD.get("found", []))
# A setting that this processor cannot obey would stop the program, so it is left empty.
SETTINGS = {
    "an old processor": {
        "OPENBLAS_CORETYPE": "Nehalem",
        "NPY_DISABLE_CPU_FEATURES": " ".join(_OPTIONAL & {"X86_V3", "AVX2", "FMA3"}),
        "NUMBA_CPU_NAME": "generic",
        "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-FMA,-AVX2",
    },
    "other kernels with AVX2": {"OPENBLAS_CORETYPE": "Haswell"} if _OPTIONAL & {"X86_V3", "AVX2"} else {},
}


def write_files():
    from op_amps import op_amp_converter, unstated

    from cbgen import save_system
    from cbgen.cli.main import main

    save_system(unstated(op_amp_converter(3, 8)), "op_amps.toml")
    np.save("wave.npy", np.random.default_rng(0).uniform(-0.05, 0.05, 4000))
    for name in ("two_inputs.toml", "leapfrog.toml", "mash22.toml", "excess_delay.toml"):
        Path(name).write_bytes((EXAMPLES / name).read_bytes())
    for command in COMMANDS:
        assert main(command.split()) == 0, command


def files_under(setting, folder):
    chosen = {"OPENBLAS_L2_SIZE", *(name for other in SETTINGS.values() for name in other)}
    inherited = {name: value for name, value in os.environ.items() if name not in chosen}
    subprocess.run([sys.executable, __file__], cwd=folder, env=inherited | setting, check=True)
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.long
@pytest.mark.thorough
def test_every_file_has_the_same_bytes(tmp_path_factory):
    native = files_under({}, tmp_path_factory.mktemp("native"))
    assert {"readme/cb_filter.v", "fine/cb_filter.json", "controls.bin", "image.hex"} <= native.keys()
    for processor, setting in SETTINGS.items():
        files = files_under(setting, tmp_path_factory.mktemp("other"))
        assert [name for name in files | native if files.get(name) != native.get(name)] == [], processor


if __name__ == "__main__":
    write_files()
