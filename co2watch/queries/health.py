"""The answer to "is everything all right?", at a cost that does not grow with the record."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from co2watch.queries.results import Figure, Instant, Month, Result
from co2watch.store.home import Store

Topic = Literal["alarms", "files", "record", "bias", "service"]


class Finding(Result):
    level: Literal["note", "warning", "problem"]
    code: str = Field(description="The kind of finding, such as alarm, part-silent or refused")
    sentence: str = Field(description="What is the matter")
    why: str = Field(description="The cause or the consequence, and what to do")
    page: Topic = Field(description="Where to look")
    item: str | None = Field(None, description="The id of the alarm or file, if it is about one")


class LatestMean(Result):
    product: str
    month: Month
    co2_ppm: Figure
    uncertainty_ppm: Figure = Field(description="One sigma")
    simulated: bool


class Overview(Result):
    level: Literal["ok", "warning", "problem"] = Field(description="That of the worst finding")
    headline: str = Field(description="The answer in one sentence")
    starting: bool = Field(description="Some parts have not reported since a recent start")
    findings: list[Finding] = Field(description="The worst first")
    parts: dict[str, bool] = Field(description="The checks of /readyz")
    files: dict[str, int] = Field(description="Delivered files by state")
    jobs: int = Field(description="Jobs that wait or run")
    last_input: Instant | None = Field(description="When the newest file arrived")
    last_publication: Instant | None
    latest: list[LatestMean] = Field(description="Each product's newest whole-atmosphere mean")
    series: dict[str, int] = Field(description="Drift series by state: too-few, stable, alarm")
    alarms: dict[str, int] = Field(description="Alarms by state")
    simulated: bool = Field(description="Whether any stored data are simulated")
    stamp: str = Field(description="Changes whenever any result may have changed")


def overview(store: Store, broker_up: bool) -> Overview:
    raise NotImplementedError
