"""Standard errors, with a file for each family.

A sandwich needs only a model's scores and bread. Other methods check which models they can serve.

The docstrings share these symbols, which docs/methods.md explains:

    V      the covariance matrix of the K estimates b, from n rows, N entities and T periods
    B      the bread: (X'WX)⁻¹ for least squares, and else the inverse information
    u      a row's score: w·x·e for least squares, with e the residual
    M(g)   Σ s·s', where s sums u over one group of g; i is the entity, t time, and it their cells
    P(l)   Σ (s_t·s'_{t+l} + transpose) over the periods' sums; Q(l) is the same within entities
    w(l)   the Bartlett weight 1 − l/(L+1), for the lags l = 1…L
    c(g)   the small-sample factor of `Sandwich.small_sample`
"""
