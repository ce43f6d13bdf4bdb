from evacgym.envs.pyg import to_pyg

__all__ = ["to_pyg"]
