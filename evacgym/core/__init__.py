"""What every other folder stands on: errors, validation, safe reading and writing, statistics and the registry."""
