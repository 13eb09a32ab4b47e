"""A Bayesian model in which settlement speed and calendar effects may drift.

Each origin has a level U, its expected ultimate from exposure. For an anchor a, the growth of
log(C + a·U) in each step is scaled to a share of the ultimate, z, and modelled as

    z[i,j] = μ[j] + m[j]·(γ·origin + walk[calendar]) + σ[j]·(shock[calendar] + noise[i,j])

where m[j] is the step's average z times the root of its age in years. A small anchor makes
development proportional to the amount so far, as in the chain ladder; a large one makes it
proportional to exposure. The trend γ, the random walk and the shocks all have priors centred on
zero.

Given the anchor and the variances the model is linear and Gaussian, so μ, γ and the calendar
effects integrate out exactly. The variances are importance-sampled, and the anchors, on a grid, are
weighted by their marginal likelihoods.

`layout` sets the data out, `posterior` weighs the variances, `forecast` looks ahead.
"""
