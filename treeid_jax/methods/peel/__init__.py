"""The peel method, for any mixed graph. docs/methods.md has the mathematics.

Another solution differs from the true one by a vector δ_i over the parents of each node i. With
a[v, j] = Cov(V_v, ε_j), the missing edge {i, j} reads

    δ_i · a[pa i, j] + δ_j · a[pa j, i] = δ_iᵀ Σ[pa i, pa j] δ_j.

Each node keeps rows that span every δ_i still possible. `screen` drops some by bit masks, `kernels`
cut the rest down in the field, and `count` solves the small system that is left.
"""
