"""The addresses by which users' study files and copies of the DQN name a few functions. Nothing lives here."""
