import os
import subprocess
import sys
from pathlib import Path

SCRIPT = """
import errno, sys
import numba.core.caching
from ra_solvers.kernels.jit import kernel

@kernel("a sum")
def add(a, b):
    return a + b

def refuse(*_):
    raise OSError(errno.ENOSPC, "No space left on device")

if "full" in sys.argv:
    numba.core.caching.IndexDataCacheFile.save = refuse
print(add(2.0, 3.0), "numba.np.arraymath" in sys.modules)
"""


def test_a_kernel_runs_on_a_full_disk_and_is_compiled_once_there_is_room(tmp_path):
    script = tmp_path / "source" / "script.py"
    script.parent.mkdir()
    script.write_text(SCRIPT)
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(Path(__file__).parents[2])}
    full, first, second = (
        subprocess.run(
            [sys.executable, script, word],
            env=os.environ | settings,
            capture_output=True,
            text=True,
            check=True,
        )
        for word in ("full", "room", "room")
    )
    assert full.stdout == first.stdout == "5.0 True\n"
    assert "Could not keep the compiled code" in full.stderr
    assert first.stderr == "Compiling a sum; this happens once.\n"
    assert (second.stdout, second.stderr) == ("5.0 False\n", "")  # loaded without Numba's compiler
