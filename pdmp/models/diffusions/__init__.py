"""Diffusions, which are not PDMPs: of Ginzburg et al. (1982), and Carkovs and Šadurskis (2017).

Start at `noisy_growth.py` for the first, which runs on `brownian/`, and at `logistic_diffusion.py`
for the second.
"""
