import sys

from .tally import ask

outcomes, faults = ask(range(int(sys.argv[1]), int(sys.argv[2])))
print(faults, dict(outcomes), sep="\n")
sys.exit(bool(faults))
