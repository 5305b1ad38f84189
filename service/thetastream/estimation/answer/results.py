"""The answer in words, and the data behind its pictures. What is not known is None, never NaN."""

from typing import Literal

from pydantic import BaseModel, Field

from thetastream.estimation.results import Interval, StepResponse, SwitchPoint

Trust = Literal["firm", "provisional", "none"]


class Frequency(BaseModel):
    """How often s was 1 in the samples near one value of the input."""

    value: float = Field(description="The mean of the input in these samples.")
    share: float
    count: int


class CurveBranch(BaseModel):
    """One line of the switching curve, with what was observed along it."""

    label: str
    probability: list[float]
    ci95: list[Interval] | None = Field(description="For each value, if the data fix the curve.")
    observed: list[Frequency]


class SwitchingCurve(BaseModel):
    """P(s = 1) against the steady value of one input."""

    input: str
    label: str = Field(description="What s = 1 means, in the terms of the output.")
    values: list[float]
    branches: list[CurveBranch] = Field(description="Two with hysteresis, and otherwise one.")
    caption: str


class RecentSignals(BaseModel):
    """The latest samples, with P(s = 1) by the present estimate."""

    unit: Literal["date", "seconds", "samples"] = Field(description="A date is seconds since 1970.")
    time: list[float]
    inputs: dict[str, list[float | None]] = Field(description="Those that matter most.")
    output: str
    label: str = Field(description="What s = 1 means, in the terms of the output.")
    s: list[int | None] = Field(description="With several thresholds, 1 stands for s ≥ 1.")
    probability: list[float | None]
    cut: float | None
    analogue: list[float | None] | None = Field(description="The output before its cut.")
    caption: str


class Pictures(BaseModel):
    """What the console, the report and `Estimator.plot` draw."""

    curve: SwitchingCurve | None
    signals: RecentSignals | None
    responses: list[StepResponse] = Field(description="Of each input with dynamics or lags.")


class Answer(BaseModel):
    """Where the sensor switches and how it responds, or why the data cannot say."""

    sentence: str
    headline: str = Field(description="The start of `sentence`, which can stand alone.")
    trust: Trust = Field(description="Only a firm answer states a direction as fact.")
    switch_point: SwitchPoint | None = Field(description="Of the input that the answer is about.")
    pictures: Pictures | None = None

    def __str__(self) -> str:
        return self.sentence

    __repr__ = __str__
