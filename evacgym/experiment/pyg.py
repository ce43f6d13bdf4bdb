from evacgym.envs.bridges.pyg import to_pyg

__all__ = ["to_pyg"]
