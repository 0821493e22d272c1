import os
import sys

import pytest

from pdmp.vm._vm import available_instruction_sets

# pytest-xdist starts its workers after this, and their BLAS threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=os.environ.get("PDMP_DEBUG") == "1")
def fatal_bounds_checks(monkeypatch):
    """Without the GIL a failed bounds check cannot raise. Cython only reports it, and the loop might never end."""

    def stop(report):
        if report.exc_type is IndexError:
            print(f"A bounds check failed in {report.object}", file=sys.__stderr__, flush=True)
            os._exit(1)
        usual(report)

    usual = sys.unraisablehook
    monkeypatch.setattr(sys, "unraisablehook", stop)


@pytest.fixture(params=available_instruction_sets())
def instructions(request, monkeypatch):
    """Run a test with each set of vector instructions that this processor has."""
    monkeypatch.setenv("PDMP_SIMD", request.param)
    return request.param
