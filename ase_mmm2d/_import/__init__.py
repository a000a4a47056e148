"""Simulations of other codes. Each code reads its own input, and then judges our model.

There is a folder for each code. `report` collects what is lacking or worth a note, and `comparison`
refuses a model whose forces differ.
"""
