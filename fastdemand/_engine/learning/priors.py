"""Fitting every prior of a job, before any market is fitted."""

from dataclasses import replace

from fastdemand._engine.journal import Journal
from fastdemand._engine.learning.sampler import InputSampler
from fastdemand._engine.learning.stored_priors import keep_priors
from fastdemand._engine.work import Work
from fastdemand._models.attrition.fit import learn_attrition
from fastdemand._models.calendar.learning import with_calendar


def fit_priors(work: Work, sampler: InputSampler, journal: Journal | None = None) -> Work:
    """The work with each model's prior and calendar, and the prior of cancellations."""
    models = tuple(
        with_calendar(model, model._fit_prior(sampler), sampler, work.events)
        for model in work.models
    )
    if journal is not None:
        keep_priors(journal, models)
    bookings = sampler.bookings()
    attrition = None if bookings is None else learn_attrition(bookings)
    return replace(work, models=models, attrition=attrition)
