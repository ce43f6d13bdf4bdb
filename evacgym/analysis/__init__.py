"""The questions that users ask of a scenario. Each result stands beside its rendering."""
