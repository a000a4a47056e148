"""`RigidBonds`."""
