from .storable import State

Sums = State
