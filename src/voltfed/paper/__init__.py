"""The case study of Zhan et al. (2025), as experiments on top of sweeps."""
