"""The works that a methods paragraph can cite, under the names that it cites them by."""

_PAPER = (
    "Shao, X., Hazra, A., Richards, J. and Huser, R. (2022). Flexible modeling of nonstationary "
    "extremal dependence using spatially-fused LASSO and ridge penalties. arXiv:2210.05792."
)
_PROGRAM = (
    "The bayes-nsbr contributors. bayes-nsbr: Bayesian nonstationary Brown-Resnick models for "
    "spatial extremes. Version {}."
)
_WORKS = {
    "Brown and Resnick 1977": (
        "Brown, B. M. and Resnick, S. I. (1977). Extreme values of independent stochastic "
        "processes. Journal of Applied Probability 14, 732-739."
    ),
    "Chandler and Bate 2007": (
        "Chandler, R. E. and Bate, S. (2007). Inference for clustered data using the independence "
        "loglikelihood. Biometrika 94, 167-183."
    ),
    "Hoffman and Gelman 2014": (
        "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path "
        "lengths in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593-1623."
    ),
    "Hrafnkelsson et al. 2021": (
        "Hrafnkelsson, B., Siegert, S., Huser, R., Bakka, H. and Jóhannesson, Á. V. (2021). "
        "Max-and-Smooth: a two-step approach for approximate Bayesian inference in latent Gaussian "
        "models. Bayesian Analysis 16, 611-638."
    ),
    "Huser and Genton 2016": (
        "Huser, R. and Genton, M. G. (2016). Non-stationary dependence structures for spatial "
        "extremes. Journal of Agricultural, Biological, and Environmental Statistics 21, 470-491."
    ),
    "Kabluchko et al. 2009": (
        "Kabluchko, Z., Schlather, M. and de Haan, L. (2009). Stationary max-stable fields "
        "associated to negative definite functions. Annals of Probability 37, 2042-2065."
    ),
    "Padoan et al. 2010": (
        "Padoan, S. A., Ribatet, M. and Sisson, S. A. (2010). Likelihood-based inference for "
        "max-stable processes. Journal of the American Statistical Association 105, 263-277."
    ),
    "Ribatet et al. 2012": (
        "Ribatet, M., Cooley, D. and Davison, A. C. (2012). Bayesian inference from composite "
        "likelihoods, with an application to spatial extremes. Statistica Sinica 22, 813-845."
    ),
    "Wadsworth and Tawn 2012": (
        "Wadsworth, J. L. and Tawn, J. A. (2012). Dependence modelling for spatial extremes. "
        "Biometrika 99, 253-272."
    ),
}


def cited_in(paragraph: str, version: str) -> list[str]:
    """The paper, this `version` of the program, and the other works that `paragraph` cites."""
    others = [reference for name, reference in _WORKS.items() if name in paragraph]
    return [_PAPER, _PROGRAM.format(version), *others]
