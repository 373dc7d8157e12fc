"""The snapshot space; docs/method.md describes it.

`parameters` cuts the nodes into `blocks`. `shaking` runs the fine grid, `compression` finds each
block's functions, and `build` joins the two. `projection` gives the matrices of that `basis`,
`sources` the functions of a rough load, and `derivatives` a gradient.
"""
