"""What `relax` runs, in order:

matrices         the unknowns, as cvxpy expressions
rewriting        the user's expressions, in forms that cvxpy expands exactly and economically
compiling        from those to a cone `program`, and from its solution back to cvxpy's values
simplify         complex cones, and no rows that hold by themselves
fold             one matrix in place of K + 1
scaling          units in which a solver sees numbers near 1
by_qics, by_scs  the two solvers, which report to `progress`
beams            from the solution's matrices to beams
misses           by how much the beams miss the user's constraints

`chain` joins the steps from `simplify` to the solver, and takes a solution back through them.
"""
