"""From the network, or an earlier result, to what a borrowing model takes into its fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from fastdemand._batches.batch import MarketBatch
from fastdemand._errors import SettingsError
from fastdemand._models.borrowing.kernel import Lesson, Offering
from fastdemand._models.borrowing.learning import Syllabus, learn
from fastdemand._models.borrowing.prior import GroupPrior, Prior, prior_from
from fastdemand._models.borrowing.settings import Borrowing
from fastdemand._models.borrowing.slots import choose_slots
from fastdemand._models.common.estimates import Estimates
from fastdemand._models.common.learned import Learned
from fastdemand._models.common.network import Network

# A group with less than this takes the whole network's prior.
_LEAST_GROUP_MARKETS, _LEAST_GROUP_SALES = 20, 1_000.0


class Pupil(NamedTuple):
    model: Borrowing
    syllabus: Syllabus
    offering: Callable[[MarketBatch], Offering]


def lesson_of(pupil: Pupil) -> Lesson:
    """What the model has learned. One that has not fits each market on its own data."""
    alone = Prior(groups={None: GroupPrior(traits=pupil.syllabus.alone)})
    return pupil.model._learned.state or Lesson(alone)


def teach(pupil: Pupil, network: Network) -> Learned:
    model, date_order = pupil.model, network.reader.options.date_order
    if not model._borrows:
        return Learned(state=replace(lesson_of(pupil), date_order=date_order))
    if earlier := network.earlier(model._result_name, model.prior):
        prior = _earlier_prior(pupil, earlier)
    else:
        prior = _learn(pupil, network)
    groups = network.groups(model.groups) if model.groups else None
    return Learned(
        lines=(("prior", _described(prior, model.prior is not None)),),
        tables=prior.tables(),
        state=Lesson(prior=prior, groups=groups, date_order=date_order),
    )


def _learn(pupil: Pupil, network: Network) -> Prior:
    model, sample = pupil.model, network.sample(pupil.model)
    if sample is None or not sample.grid.sales.any():
        return lesson_of(pupil).prior
    date_order, offering = network.reader.options.date_order, pupil.offering(sample)
    products, periods = choose_slots(sample, lowest_apart=offering.selling.is_sell_up)
    slots = Prior(product_slots=products, period_slots=periods, groups={})
    groups: dict[str | None, GroupPrior] = {
        None: learn(sample, offering, pupil.syllabus, slots, date_order)
    }
    if model.groups:
        for name, own in network.group_samples(model, model.groups, _LEAST_GROUP_MARKETS):
            if len(own) >= _LEAST_GROUP_MARKETS and own.grid.sales.sum() >= _LEAST_GROUP_SALES:
                found = learn(own, pupil.offering(own), pupil.syllabus, slots, date_order)
                if found.traits.has_response >= groups[None].traits.has_response:
                    groups[name] = found
    return replace(slots, groups=groups)


def _earlier_prior(pupil: Pupil, earlier: Estimates) -> Prior:
    model, settings = pupil.model, earlier.manifest["settings"]
    where = f"The result {earlier.manifest['name']}, given as the prior,"
    if earlier.prior is None:
        raise SettingsError(f"{where} has none. Give the result of a model that borrowed.")
    if settings["model"] != model._kind:
        raise SettingsError(
            f"{where} is of {settings['model']}, not {model._kind}. "
            "Use that model, or another prior."
        )
    if list(model.groups) != settings["groups"] and len(earlier.prior) > 1:
        raise SettingsError(
            f"{where} has a prior for each value of {', '.join(settings['groups'])}. "
            "Give the same groups."
        )
    prior, alone = (
        prior_from(earlier.prior, earlier.prior_curves, earlier.calendar),
        pupil.syllabus.alone,
    )
    is_given = not any(pupil.syllabus.response_sds)
    if is_given or not prior.network.traits.response_se:
        # The response that it learned, or was given, does not hold for this model's settings.
        own = {name: value for name, value in vars(alone).items() if "response" in name}
        own |= {"lost_sales_ratio_low": 1.0, "lost_sales_ratio_high": 1.0}
        groups = {
            name: replace(
                each, traits=replace(each.traits, **own), response_se=0 * each.response_se
            )
            for name, each in prior.groups.items()
        }
        return replace(prior, groups=groups)
    return prior


def _described(prior: Prior, is_earlier: bool) -> str:
    traits = prior.network.traits
    source = (
        f"{'an earlier result, of' if is_earlier else 'a sample of'} {traits.markets:,} markets"
    )
    if not traits.has_curves:
        source = "too few markets to borrow curves, so each stands on its own data"
    groups = f"; {len(prior.groups) - 1:,} groups with their own" if len(prior.groups) > 1 else ""
    return f"{'from ' * traits.has_curves}{source}{groups}; party size {traits.party_size:.2f}"
