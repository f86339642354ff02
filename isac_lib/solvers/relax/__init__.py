"""What `relax` runs, as a chain:

matrices    the unknowns, as cvxpy expressions
rewriting   the user's expressions, in forms that cvxpy expands exactly and economically
compiling   from those to a cone `program`, and from its solution back to cvxpy's values
simplify    complex cones, and no rows that hold by themselves
fold        one matrix in place of K + 1
scaling     units in which a solver sees numbers near 1
by_qics, by_scs
chain       joins these four steps, and takes a solution back through them
misses      by how much the beams miss the user's constraints
"""
