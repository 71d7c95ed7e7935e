from jaxspat.results.model import Model as Bayesian
