"""The rows that several stages of the stepped algorithm share, besides those of `vm/rows.py`."""

from ...vm.rows import Row

# The length to try next, and the length that was wanted for the last step.
NEXT_STEP = Row("next step")
TRIED_STEP = Row("tried step")

# The steps since the last jump, and how many of them in a row could not be shortened.
N_STEPS = Row("steps", initial=0.0)
N_FORCED = Row("forced steps", initial=0.0)

# The clock time of the last jump. A model with poles also counts the time since then, which keeps
# steps that are too short to change the clock.
LAST_JUMP = Row("last jump")
AGE = Row("age", initial=0.0)

# The largest component since the last jump, which scales `atol`.
PEAK = Row("peak", initial=0.0)

# Whether the step of this round holds an event.
HAS_EVENT = Row("has event")

# Whether the last jump ended a Zeno run at a boundary.
PILED_UP = Row("piled up", initial=0.0)
