"""What the Gymnasium, vector and PettingZoo adapters share."""
