"""The one way in and out: axes, units, time, geometry, attributes and the stored format."""
