"""One question asked of many versions of a model.

Start at `grid.py` (`sweep`), `sensitivities.py` (`sensitivity`) or `impacts.py` (`impact`). The
first two ask their question through `points.py`.

`checkpoint.py` keeps a sweep's answers on disk. It tells whether they belong to the question at
hand by digests (`fingerprint.py`, `inputs.py`) and by asking again (`agreement.py`).
"""

from .grid import Sweep, sweep
from .sensitivities import Sensitivity, sensitivity

__all__ = ["Sensitivity", "Sweep", "sensitivity", "sweep"]
