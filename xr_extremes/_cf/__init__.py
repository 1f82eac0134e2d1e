"""The one way in and out: axes, units, time, geometry, regions and attributes."""
