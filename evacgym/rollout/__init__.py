"""Running policies through episodes, on devices and machines."""
