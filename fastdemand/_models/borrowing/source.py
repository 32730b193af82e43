"""Where a run gets its prior: from a sample of the network, or from an earlier result."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from fastdemand._batches.batch import MarketBatch
from fastdemand._errors import SettingsError
from fastdemand._input.departure_days import departure_days
from fastdemand._models.borrowing.busy import same_date, same_legs
from fastdemand._models.borrowing.network import PriorSpec, fit_prior, has_unseen_traffic
from fastdemand._models.borrowing.observed import Observed, Selling, is_reset
from fastdemand._models.borrowing.prior import FittedPrior, GroupPrior, Prior, prior_from
from fastdemand._models.borrowing.settings import Borrowing
from fastdemand._models.borrowing.slots import choose_slots
from fastdemand._models.common.estimates import Estimates
from fastdemand._models.common.learned import Learned
from fastdemand._models.common.network import NetworkSampler

# A group with less than this takes the whole network's prior.
_LEAST_GROUP_MARKETS, _LEAST_GROUP_SALES = 20, 1_000.0


class Customers(NamedTuple):
    """What sets sell-up and logit apart."""

    model: Borrowing
    spec: PriorSpec
    selling: Callable[[MarketBatch], Selling]


def prior_of(customers: Customers) -> FittedPrior:
    """A model that has learned nothing fits each market on its own data."""
    alone = Prior(groups={None: GroupPrior(hyper=customers.spec.alone)})
    return customers.model._learned.prior or FittedPrior(alone)


def learn(customers: Customers, network: NetworkSampler) -> Learned:
    model = customers.model
    if not model._borrows:
        return Learned(snapshots=network.snapshots)
    earlier = network.earlier(model._result_name, model.prior)
    prior = _earlier_prior(customers, earlier) if earlier else _fitted_prior(customers, network)
    return Learned(
        lines=(("prior", _described(prior, model.prior is not None)),),
        tables=prior.tables(),
        snapshots=network.snapshots,
        range_note=_range_note(prior, network),
        prior=FittedPrior(prior, network.groups(model.groups) if model.groups else None),
    )


def _fitted_prior(customers: Customers, network: NetworkSampler) -> Prior:
    model, sample = customers.model, network.sample(customers.model)
    if sample is None or not sample.grid.sales.any():
        return prior_of(customers).prior
    products, periods = choose_slots(
        sample, lowest_apart=customers.selling(sample).fares is not None
    )
    slots = Prior(product_slots=products, period_slots=periods, groups={})

    def fitted(batch: MarketBatch) -> GroupPrior:
        seen = Observed(batch, customers.selling(batch), slots, is_reset(batch))
        neighbours = {"date": same_date(seen)}
        if links := network.links(batch):
            keys = batch.coded_keys["departure"]
            days = departure_days(keys.labels, network.reader.options.date_order)
            neighbours["legs"] = same_legs(seen, links, days[keys.codes])
        return fit_prior(seen, customers.spec, slots, neighbours)

    groups: dict[str | None, GroupPrior] = {None: fitted(sample)}
    if model.groups:
        for name, own in network.group_samples(model, model.groups, _LEAST_GROUP_MARKETS):
            if len(own) >= _LEAST_GROUP_MARKETS and own.grid.sales.sum() >= _LEAST_GROUP_SALES:
                found = fitted(own)
                if found.hyper.has_response >= groups[None].hyper.has_response:
                    groups[name] = found
    return replace(slots, groups=groups)


def _earlier_prior(customers: Customers, earlier: Estimates) -> Prior:
    model, settings = customers.model, earlier.manifest["settings"]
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
    prior = prior_from(earlier.prior, earlier.prior_curves)
    if ("response" in customers.spec.sds) == bool(prior.network.response_se):
        return prior
    # The response that it learned, or was given, does not hold for this model's settings.
    own = {name: value for name, value in vars(customers.spec.alone).items() if "response" in name}
    groups = {
        name: replace(
            each,
            hyper=replace(
                each.hyper, **own, is_nested=False, switching_gap=0.0, lost_sales_error=0.0
            ),
            response_se=0 * each.response_se,
        )
        for name, each in prior.groups.items()
    }
    return replace(prior, groups=groups)


def _range_note(prior: Prior, network: NetworkSampler) -> str:
    sentences = ["The ranges assume that no rival closes its fares when you close yours."]
    if has_unseen_traffic(prior.network):
        sentences.append("They are wider because traffic that the fit cannot see closes classes.")
        if not network.has_itineraries:
            sentences.append("Itineraries may narrow them.")
    if network.snapshots:
        sentences.append("They allow for not knowing when, between snapshots, a class closed.")
    return " ".join(sentences)


def _described(prior: Prior, is_earlier: bool) -> str:
    hyper = prior.network
    source = f"{'an earlier result, of' if is_earlier else 'a sample of'} {hyper.markets:,} markets"
    if not hyper.has_curves:
        source = "too few markets to borrow curves, so each stands on its own data"
    groups = f"; {len(prior.groups) - 1:,} groups with their own" if len(prior.groups) > 1 else ""
    return f"{'from ' * hyper.has_curves}{source}{groups}; party size {hyper.party_size:.2f}"
