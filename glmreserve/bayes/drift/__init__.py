"""A Bayesian model in which settlement speed and calendar effects may drift.

Each origin i has a level U, its expected amount at the last age. As a share of U, its change over
step j, which falls in calendar period t, is

    y[i,j] = g·(μ[j] + m[j]·(γ·origin + walk[t] + shock[t]) + σ[j]·noise[i,j]/√weight[i])

The gearing g = (C/U + a)/(usual[j] + a) sets the origin's amount so far, C, against the usual one.
A small anchor a makes development proportional to C, as in the chain ladder; a large one makes it
proportional to exposure. The trend γ, the walk and the shocks all have priors centred on zero. The
future also holds rare large claims, at any age.

With paid and incurred amounts there are two such equations, and the case reserves enter both.

Given the anchor and the variances an equation is a linear regression with normal priors, so its
effects integrate out exactly. The variances are importance-sampled, and four anchors are weighted
by their marginal likelihoods. docs/drift.md has the whole account.

`experience` sets the data out, `equation` makes the regression, `posterior` weighs the variances,
`forecast` draws the parameters and takes one step, `outlook` runs to the last age, `large_claims`
and `cases` add those and the case reserves, and `fits` and `model` are what a user sees.
"""
