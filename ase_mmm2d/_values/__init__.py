"""What users give, checked and made immutable.

`checks` validates single values, and `per_atom` turns types and dicts into arrays. `storable` is
the base of records that survive JSON. `reuse` is how derived data outlives a change.
"""
