from .plates import FixVelocity as FixVelocity
from .plates import RigidPlate as RigidPlate
