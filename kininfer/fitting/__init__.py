"""Fit any small likelihood: named parameters, maximum likelihood, posteriors, `estimates.tsv`.

    parameters = [Parameter("survival", 0.5, LOGIT), Parameter("rate", 2.0, LOG, fixed=True)]
    fit = maximise(log_likelihood, parameters)       # or sample_posterior(fit, seed=1)
    fit.estimates([Quantity.of(parameters[0]), Quantity("lifespan", "", lifespan, LOG)])

`parameters` imports no SciPy; `maximum` and `posterior` do.
"""
