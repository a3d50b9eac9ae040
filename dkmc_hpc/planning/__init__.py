"""From a material and a goal to a Plan: the window, the supercell and the counts.

Start at `refusals` and `routes`. A route leads to `steady` or to a run in time, and `planners` then
sizes the supercell by the kind of theory: `hopping`, `linear_response` or `green`. The last two
share the `size_scan`, and all share `lengths`. Tiles have `windows` and `walk`, and the other
processes `flight` and `pairs`.

Planning measures on the material where it can. A constant that was fitted says so, and the others
are judgement. Plans use fixed seeds and never a clock, so that all ranks make the same choices.
"""
