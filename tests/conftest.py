import pytest

from pdmp.engine._vm import available_instruction_sets


@pytest.fixture(params=available_instruction_sets())
def instructions(request, monkeypatch):
    """Run a test with each set of vector instructions that this processor has."""
    monkeypatch.setenv("PDMP_SIMD", request.param)
    return request.param
