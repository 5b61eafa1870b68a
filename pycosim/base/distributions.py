"""The distribution from which a key's value is drawn, for a study's cases or for training flights."""

from statistics import NormalDist
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from pycosim.base.keys import ONE_OR_MORE, NonNegative, Number, Positive, Section, ascending, problem, sized

Values = Annotated[tuple[Any, ...], ONE_OR_MORE, Field(min_length=1)]


class DrawSpec(Section):
    uniform: Annotated[tuple[Number, Number], sized(2), AfterValidator(ascending)] | None = None
    loguniform: Annotated[tuple[Positive, Positive], sized(2), AfterValidator(ascending)] | None = None
    normal: Annotated[tuple[Number, NonNegative], sized(2)] | None = None
    choice: Values | None = None

    @model_validator(mode="after")
    def _one_distribution(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise problem("expected exactly one of uniform, loguniform, normal and choice")
        return self

    def number_at(self, quantile: float) -> float:
        """The number at this quantile of the distribution, which must not be `choice`."""
        if self.normal:
            return self.normal[0] + self.normal[1] * NormalDist().inv_cdf(max(quantile, 1e-16))
        if self.loguniform:
            return self.loguniform[0] * (self.loguniform[1] / self.loguniform[0]) ** quantile
        assert self.uniform is not None
        return (1 - quantile) * self.uniform[0] + quantile * self.uniform[1]
