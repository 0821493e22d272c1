"""The diffusions of Ginzburg et al. (1982) and of Carkovs and Šadurskis (2017), which are not PDMPs.

Start at `noisy_growth.py` for the first, which runs on `brownian/`, and `logistic_diffusion.py` for the second.
"""
