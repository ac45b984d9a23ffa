import subprocess
import sys

SCRIPT = """
import gc, sys, numba, drengine
from drengine import recipes
from drengine.simulate import simulate_observation, simulate_scan

def signatures():
    kernels = [o for o in gc.get_objects() if isinstance(o, numba.core.dispatcher.Dispatcher)]
    return {(k.py_func.__name__, str(signature)) for k in kernels for signature in k.signatures}

recipes.warm_up()
ready = signatures()
scan, night = simulate_scan(shape=(3, 7)).dataset, simulate_observation(shape=(3, 7)).dataset
for dataset in scan, night:
    for phase in "forman", "mertz", "magnitude", "none":
        drengine.reduce(dataset, phase=phase, keep_scans=True, scale="density", deglitch=0)
    drengine.reduce(dataset, memory_limit="20MB", zero_fill=2, sides="single", max_opd=3.01)
from drengine.simulate import simulate_gifts, simulate_laser_scan
lasers = simulate_laser_scan(shape=(2,), duration_s=1).dataset
for method in "auto", "variance", "zero_crossings":
    drengine.reduce(lasers, opd_method=method)
made = simulate_gifts(shape=(3, 7), samples=1024)
path = drengine.write(made.calibration, sys.argv[1])
for more in {}, {"decimation": 2, "route": "phase_first", "keep_scans": 1, "keep_references": 1}:
    drengine.reduce(made.dataset, recipe="gifts", calibration=path, **more)
drengine.reduce(scan, wavelet_deglitch=True, repair_clipping=True)
from drengine.simulate import simulate_raw_observation, simulate_spire
drengine.reduce(simulate_raw_observation(shape=(5, 7)).files)
made = simulate_spire("low", (1, 1))
drengine.reduce(made.dataset, recipe="spire", calibration=drengine.write(made.calibration, path))
print(sorted(signatures() - ready))
"""


def test_no_request_after_warming_up_needs_another_kernel(tmp_path):
    command = [sys.executable, "-c", SCRIPT, tmp_path / "calibration.npz"]
    output = subprocess.run(command, capture_output=True, text=True)
    assert output.stdout == "[]\n", output.stderr
