"""A reader for each kind of file in which users keep a building."""
