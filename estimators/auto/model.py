"""A fitted model of R, and the rule that decides between two of them."""

from dataclasses import dataclass

from estimators.auto.likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Model:
    """What every model has.

    Attributes:
        likelihood: F, σ² and the cost that they reach.
        parameters: How many real numbers were fitted.
        penalty: The log-likelihood, in nats, that the model must gain to be worth its freedom.
    """

    likelihood: Likelihood
    parameters: float
    penalty: float

    @property
    def effective_bins(self) -> float:
        return self.likelihood.effective_bins(self.parameters)

    def advantage(self, rival: "Model") -> float:
        """By how many nats this model beats `rival` on the same frames, penalties included.

        The scatter of the frames is judged about the closer fit: about the other, it includes
        the very signal in question.
        """
        bins = max(self.effective_bins, rival.effective_bins)
        return bins * (rival.likelihood.cost - self.likelihood.cost) + rival.penalty - self.penalty
