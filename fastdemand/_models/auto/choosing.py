"""Choosing a model, and saying why."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

from fastdemand._batches.batch import MarketBatch
from fastdemand._errors import SettingsError
from fastdemand._models.auto.scores import Contest, contest, scattered, try_out
from fastdemand._models.base import Model
from fastdemand._models.borrowing.settings import Learning
from fastdemand._models.censored_normal import CensoredNormal
from fastdemand._models.common.estimates import Estimates
from fastdemand._models.common.guard import errors_of_excess, run_warnings
from fastdemand._models.common.network import NetworkSampler
from fastdemand._models.primary_demand import PrimaryDemand
from fastdemand._models.sell_up import SellUp

_CANDIDATES: dict[str, type[Model]] = {
    each._kind: each for each in (SellUp, PrimaryDemand, CensoredNormal)
}
# A lead of fewer standard errors than this is a tie.
_CLEAR_LEAD = 2.0
# A tie goes to sell-up if it leads at all, or if the guard's test leans that way by this many
# standard errors.
_TELLING_EXCESS = 1.0
# Tied models disagree if their lost sales differ by this share.
_DISAGREEMENT = 0.1
# Sell-up is tried only if this share of the sample's markets has a fare on every open row.
_LEAST_PRICED = 0.8
_NORMAL_NOTE = "The ranges assume that demand is normal, and that no customer changes product."


class Verdict(NamedTuple):
    model: Model
    reason: str
    scores: dict[str, float] | None = None
    # Where models tie and disagree: the other's lost sales, over those of the one chosen.
    rival_ratio: float | None = None


def choose(auto: Learning, network: NetworkSampler) -> Model:
    """The chosen model with its prior, under the name of `auto`."""
    earlier = network.earlier(auto._result_name, auto.prior)
    model, reason, scores, ratio = (
        _recalled(auto, earlier, network) if earlier else _judged(auto, network)
    )
    learned = model._learned
    choice = {"model": model._kind, "reason": reason, "scores": scores, "rival_ratio": ratio}
    note = learned.range_note or _NORMAL_NOTE
    if ratio is not None:
        note += " The ranges also span the other model that predicts as well."
    return model._with_learned(
        replace(
            learned,
            lines=(("model", f"{model._kind}. {reason}"), *learned.lines),
            keys=learned.keys | {"choice": choice},
            rival_ratio=ratio,
            range_note=note,
        )
    )


def _shared(auto: Learning, model: type[Model]) -> dict[str, Any]:
    """The settings of `auto` that a model has too."""
    own = {
        name: getattr(auto, name)
        for name in auto._setting_names()
        if name in model._setting_names()
    }
    return own | {"name": auto._result_name}


def _recalled(auto: Learning, earlier: Estimates, network: NetworkSampler) -> Verdict:
    settings = dict(earlier.manifest["settings"])
    if (kind := settings.pop("model")) not in _CANDIDATES:
        raise SettingsError(
            f"The prior is a result of {kind}, which auto never chooses. Give a result of auto."
        )
    model = _CANDIDATES[kind](**settings)
    shared = _shared(auto, type(model))
    if earlier.prior is None:
        shared = {name: value for name, value in shared.items() if name not in ("prior", "groups")}
    # What is not given again is as it was.
    shared = {name: value for name, value in shared.items() if value != ()}
    model = replace(model, **shared)
    model._require(network.reader.roles.present)
    choice = earlier.manifest.get("choice") or {"reason": "It is the model of the prior."}
    return Verdict(
        model=model._fit_prior(network),
        reason=choice["reason"],
        scores=choice.get("scores"),
        rival_ratio=choice.get("rival_ratio"),
    )


def _judged(auto: Learning, network: NetworkSampler) -> Verdict:
    sell_up, logit = (each(**_shared(auto, each)) for each in (SellUp, PrimaryDemand))
    normal, sample = CensoredNormal(**_shared(auto, CensoredNormal)), network.sample(auto)
    if sample is None:
        return Verdict(normal, "The sample holds no valid market to try the models on.")
    if reason := _why_censored(sample, network):
        return Verdict(normal, reason)
    if "price" not in network.reader.roles.present:
        return Verdict(
            logit._fit_prior(network), "Sell-up could not be tried, since there are no prices."
        )
    priced = network.sample(sell_up)
    if priced is None or len(priced) < _LEAST_PRICED * len(sample):
        reason = "Sell-up could not be tried, since many markets lack a price on an open row."
        return Verdict(logit._fit_prior(network), reason)

    # Groups would only be learned twice. The kernels free the interpreter, so both run at once.
    with ThreadPoolExecutor(2) as pool:
        rivals = list(
            pool.map(
                lambda m: replace(m, groups=(), bootstrap=0)._fit_prior(network), (sell_up, logit)
            )
        )
        trials = list(pool.map(lambda model: try_out(model, priced), rivals))
    found = contest(priced, scattered(*trials), trials[1])
    lead = found.log_likelihoods[0] - found.log_likelihoods[1]
    is_tie = abs(lead) <= _CLEAR_LEAD * found.error
    prefers_sell_up = lead > 0.0 or (is_tie and errors_of_excess(trials[1].sums) > _TELLING_EXCESS)
    # A model that the guard rejects gives biased lost sales, however well it predicts.
    is_rejected = bool(run_warnings(trials[1].sums))
    prefers_sell_up |= is_rejected
    fitted = rivals[0]._learned.prior
    knows_frat5 = fitted is not None and fitted.prior.network.has_response
    place = 0 if prefers_sell_up and (knows_frat5 or not is_tie) else 1
    winner = (sell_up, logit)[place]
    winner = (
        winner._fit_prior(network) if auto.groups else winner._with_learned(rivals[place]._learned)
    )
    return _explained(winner, rivals[1 - place]._kind, found, place, is_rejected and place == 0)


def _why_censored(sample: MarketBatch, network: NetworkSampler) -> str:
    """Why the choice models cannot read this input, if they cannot."""
    rows = {kind: int(counts.sum()) for kind, counts in sample.row_counts.items()}
    if network.reader.roles.status is None and not rows["zero_sales"]:
        return "The input holds no sign of closures, which the choice models need."
    if 2 * rows["closed_with_sales"] > rows["closed"]:
        return (
            "Most closed rows have sales, so products sell out within a window. Only the normal "
            "models read such sales as a lower bound on demand."
        )
    return ""


def _explained(winner: Model, rival: str, found: Contest, place: int, is_rejected: bool) -> Verdict:
    if not found.departures:
        return Verdict(winner, "There are too few departures to hold any out and compare models.")
    own, other = found.log_likelihoods[place], found.log_likelihoods[1 - place]
    scores = {winner._kind: own, rival: other, "difference_se": min(found.error, abs(own))}
    scores = {name: round(score, 3) for name, score in scores.items()}
    held_out = f"{found.departures:,} held-out departures"
    if own - other > _CLEAR_LEAD * found.error:
        lead = (
            f"its log-likelihood is higher by {own - other:,.0f}, give or take {found.error:,.0f}"
        )
        return Verdict(winner, f"It predicts {held_out} better than {rival}: {lead}.", scores)
    if is_rejected:
        reason = (
            f"Classes sell more while they are the lowest one open than {rival} allows, so the "
            f"trial on {held_out} does not decide."
        )
        return Verdict(winner, reason, scores)
    reason = f"It and {rival} predict {held_out} about equally well"
    lost, rival_lost = found.lost_sales[place], found.lost_sales[1 - place]
    if abs(rival_lost - lost) <= _DISAGREEMENT * max(lost, rival_lost) or not lost > 0.0:
        return Verdict(winner, f"{reason}.", scores)
    return Verdict(winner, f"{reason}. The two disagree on lost sales.", scores, rival_lost / lost)
