"""From a material and a goal to a Plan: the window, the period and the counts.

Every heuristic of the package is here, with its reason and the range in which it was tried. Those
that were fitted say so. Choices use fixed seeds and a fixed model of cost, never a clock, so that
all ranks and machines make the same ones.
"""
