import os

import pytest

from pdmp.engine._vm import available_instruction_sets

# pytest-xdist starts its workers after this, and their BLAS threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(params=available_instruction_sets())
def instructions(request, monkeypatch):
    """Run a test with each set of vector instructions that this processor has."""
    monkeypatch.setenv("PDMP_SIMD", request.param)
    return request.param
