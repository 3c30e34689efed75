"""Gaussian processes on the unit cube: one posterior and one optimiser, under two priors.

    regression = Regression.fit(unit, values)
    mean, variance = regression.predict(points)
    mean, variance, _ = classify(unit, signs).at(points)

`unit` has a row for each point. A `gram` is the prior covariance of such points, and a `precision` is the inverse of an
observation's noise variance. The formulas are from Rasmussen and Williams, "Gaussian Processes for Machine Learning"
(2006). The numbers in `matern.py` and `trend.py` are priors on the hyperparameters, and no part of that theory.
"""

from verifier.learning.gp.expectation_propagation import classify
from verifier.learning.gp.matern import MaternPrior
from verifier.learning.gp.posterior import Conditioned, Posterior
from verifier.learning.gp.regression import Regression
from verifier.learning.gp.trend import TrendPrior

__all__ = ["Conditioned", "MaternPrior", "Posterior", "Regression", "TrendPrior", "classify"]
