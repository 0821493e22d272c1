"""Draw reservoir.png from the README's own code. Run it as `python docs/figures/reservoir.py`."""

from pathlib import Path

from matplotlib import pyplot

here = Path(__file__).resolve().parent
readme = (here.parents[1] / "README.md").read_text(encoding="utf-8")
pyplot.switch_backend("agg")
pyplot.rcParams.update({"figure.figsize": (7, 2.6), "lines.linewidth": 1.2, "legend.fontsize": 8})
exec(readme.split("```python\n")[1].split("```")[0], {})
pyplot.savefig(here / "reservoir.png", dpi=100)
