"""The Lagrangian group guidance of Luh et al. (2012)."""
