"""The least ellipsoid around h of the points."""
