"""The adapters for gymnax and JaxMARL, and what they share with those for Gymnasium and PettingZoo."""
