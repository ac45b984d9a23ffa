import subprocess
import sys

SCRIPT = """
import gc, numba, drengine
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
print(sorted(signatures() - ready))
"""


def test_no_request_after_warming_up_needs_another_kernel():
    output = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert output.stdout == "[]\n", output.stderr
