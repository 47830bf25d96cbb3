"""What depends on what. A row may depend only on what the rows above it report, or it itself."""

from __future__ import annotations

from collections.abc import Sequence

from sqlalchemy.orm import Session

from co2watch.pipeline.correcting import correct
from co2watch.pipeline.drift import model_jobs
from co2watch.pipeline.drift import publication as drift_publication
from co2watch.pipeline.drift.testing import TEST_VERSION
from co2watch.pipeline.events import (
    Computed,
    Corrected,
    Decided,
    Delivered,
    EncountersChanged,
    ModelSumsChanged,
    PairsChanged,
    ReferencesChanged,
    Reread,
    StandingChanged,
    Stored,
    SumsChanged,
    UseChanged,
)
from co2watch.pipeline.flow.rows import Published, Stage, settings
from co2watch.pipeline.granules import COLUMN_KINDS, REFERENCE_KINDS, SATELLITE_KINDS
from co2watch.pipeline.in_situ import recut
from co2watch.pipeline.intake import ignoring
from co2watch.pipeline.matching import bias_publication, rematch
from co2watch.pipeline.mean import mean_publication, monthly_mean
from co2watch.pipeline.record import publication as record_publication
from co2watch.pipeline.retrieving import replan
from co2watch.pipeline.standing import review
from co2watch.store.changes import Part, Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Step

STAGES = (
    # Each reader has a version of its own, and `reread` applies a new one.
    Stage("intake", 1, settings("", "ignore"), ignoring.redo, {}),
    Stage(
        "standing",
        version=1,
        inputs=lambda _store, _db: {},
        redo=review.redo_all,
        depends_on={(Stored, Reread, Delivered, Corrected, Decided): review.after_changes},
    ),
    Stage(
        "correcting",
        version=2,
        inputs=correct.inputs,
        redo=correct.redo_all,
        redo_for_inputs=correct.redo_outdated,
        depends_on={
            (Stored, Reread, Corrected): correct.check_recipes,
            (StandingChanged,): correct.follow_standing,
        },
    ),
    Stage(
        "retrieving",
        version=1,
        inputs=replan.inputs,
        redo=replan.redo_all,
        depends_on={
            (Stored, Delivered): replan.after_deliveries,
            (UseChanged, Reread): replan.after_granules,
        },
    ),
    Stage(
        "cutting",
        version=2,
        inputs=settings("validation"),
        redo=recut.redo_all,
        depends_on={
            (UseChanged, Reread, Decided): recut.after_granules,
            (ReferencesChanged,): recut.after_references,
        },
    ),
    Stage(
        "matching",
        version=2,
        inputs=settings("validation"),
        redo=rematch.redo_all,
        depends_on={
            (UseChanged, Reread, Corrected): rematch.after_granules,
            (ReferencesChanged,): rematch.after_references,
        },
    ),
    Stage(
        "comparing",
        version=1,
        inputs=settings("drift", "against_model", "layer_edges_hpa"),
        redo=model_jobs.redo_all,
        depends_on={(UseChanged, Reread, Corrected): model_jobs.after_granules},
    ),
)


def _months(
    _store: Store, _db: Session, events: Sequence[SumsChanged | ModelSumsChanged]
) -> list[Part]:
    return [month for event in events for month in event.months]


PUBLICATIONS = (
    Published(
        Publication.WHOLE_ATMOSPHERE,
        version=1,
        inputs=lambda store, _db: monthly_mean.inputs_of(store.settings),
        draft=mean_publication.draft,
        all_parts=mean_publication.all_months,
        depends_on={
            (SumsChanged,): _months,
            (StandingChanged, Reread, Decided): mean_publication.of_granules,
        },
        steps=[Step.CORRECT],
        kinds=COLUMN_KINDS,
    ),
    Published(
        Publication.RECORD,
        version=1,
        inputs=record_publication.inputs,
        draft=record_publication.draft,
        all_parts=record_publication.all_products,
        depends_on={(Computed,): record_publication.of_computed},
        steps=[Step.CORRECT],
        kinds=COLUMN_KINDS,
        after=[Publication.WHOLE_ATMOSPHERE],
    ),
    Published(
        Publication.BIAS_STATISTICS,
        version=3,
        inputs=bias_publication.inputs,
        draft=bias_publication.draft,
        all_parts=bias_publication.all_parts,
        depends_on={
            (PairsChanged,): bias_publication.of_pairs,
            (EncountersChanged,): bias_publication.of_encounters,
            (ReferencesChanged,): bias_publication.of_references,
            (StandingChanged,): bias_publication.of_standing,
            (Reread, Decided): bias_publication.of_granules,
        },
        steps=[Step.CORRECT, Step.CUT, Step.MATCH],
        kinds=[*SATELLITE_KINDS, *REFERENCE_KINDS],
        patience_s=30,  # statistics cost more than the mean does
    ),
    Published(
        Publication.DRIFT,
        version=TEST_VERSION,
        inputs=settings("drift"),
        draft=drift_publication.draft,
        all_parts=drift_publication.all_parts,
        depends_on={
            (Computed,): drift_publication.of_computed,
            (SumsChanged, ModelSumsChanged): _months,
            (UseChanged, Reread): mean_publication.of_granules,
        },
        steps=[Step.CORRECT, Step.CUT, Step.MATCH, Step.COMPARE],
        kinds=[*SATELLITE_KINDS, *REFERENCE_KINDS],
        after=[Publication.WHOLE_ATMOSPHERE, Publication.BIAS_STATISTICS],
        patience_s=60,  # half of a delivery can look like a step
    ),
)

ALL_STAGES = (*STAGES, *(row.as_stage() for row in PUBLICATIONS))
BY_NAME = {str(row.name): row for row in PUBLICATIONS}


def _depth(row: Published) -> int:
    return 1 + max((_depth(BY_NAME[name]) for name in row.after), default=0)


# How many times publishing must be queued until all is out, as one publication outdates another.
PUBLICATION_ROUNDS = max(map(_depth, PUBLICATIONS))
