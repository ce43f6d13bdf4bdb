"""Colours are Okabe and Ito's, and nothing is told by hue alone: marks differ in shape, or in lightness."""

INK, WALL, PEOPLE, THREAT, SAFE = "#222222", "#9a9a9a", "#0072b2", "#d55e00", "#009e73"
SIGHT, REACH = "#fdeec8", "#f0b860"  # these two differ in lightness
REGRET = "#a0247e"

# For the series of a plot, in turn.
SERIES = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000", "#999999", "#8c510a", "#5e3c99"
