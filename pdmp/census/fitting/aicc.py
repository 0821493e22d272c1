"""Akaike's information criterion, corrected for small samples (Hurvich and Tsai 1989)."""

import math

CLEAR_LEAD = 2.0  # the difference in AICc that counts as evidence


def aicc_penalty(n: int, k: int) -> float:
    """Return what AICc adds to -2 ln L, for k parameters and n steps."""
    return 2 * k * n / (n - k - 1) if n > k + 1 else math.inf
