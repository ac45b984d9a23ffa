"""Many files to many spectra, in this process or on a Dask cluster."""

from drengine.batch.run import reduce_files
from drengine.batch.task import Outcome, Verdict

__all__ = ["Outcome", "Verdict", "reduce_files"]
