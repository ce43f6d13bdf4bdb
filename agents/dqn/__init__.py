"""A DQN on torch-geometric. The algorithm is in `learn.py`, `targets.py` and `network.py`."""
