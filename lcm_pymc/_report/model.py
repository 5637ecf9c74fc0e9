"""The model, in words and formulas."""

from __future__ import annotations

from markupsafe import Markup

from lcm_pymc._checks.fitted import Fitted, posterior_of
from lcm_pymc._data.table import MISSING
from lcm_pymc._model.plan import Effect, Pair, Plan
from lcm_pymc._report import measured, rates, surveys
from lcm_pymc._report.blocks import Block, Formula, Items, Text, joined, verdict
from lcm_pymc._spec.structure import CLASSES

EXTENDED = "The model was extended in PyMC [describe the added variables or potentials here]."

_MIXTURE = "P(<i>y</i>) = <i>π</i> P(<i>y</i> | diseased) + (1 − <i>π</i>) P(<i>y</i> | healthy)"
_Q = "<i>q<sub>t</sub></i>"
_Y = "<i>y<sub>t</sub></i>"
_MARGINS = (
    f"{_Q} = Se<sub><i>t</i></sub><sup>{_Y}</sup> (1 − Se<sub><i>t</i></sub>)<sup>1 − {_Y}</sup> if diseased"
    f"<br>{_Q} = (1 − Sp<sub><i>t</i></sub>)<sup>{_Y}</sup> Sp<sub><i>t</i></sub><sup>1 − {_Y}</sup> if "
    "healthy"
)
_PRODUCT = "<big>∏</big><sub><i>t</i></sub>"
_INDEPENDENT = f"P(<i>y</i> | class) = {_PRODUCT} {_Q}"
_COVARIANCE = (
    f"P(<i>y</i><sub>group</sub> | class) = {_PRODUCT} {_Q} + <big>∑</big><sub><i>a</i>, <i>b</i></sub> "
    "(−1)<sup><i>y<sub>a</sub></i> + <i>y<sub>b</sub></i></sup> cov<sub><i>ab</i></sub> "
    f"<big>∏</big><sub><i>t</i> ≠ <i>a</i>, <i>b</i></sub> {_Q}"
)
_ADDITIVE = _COVARIANCE.partition(" <big>∏</big><sub><i>t</i> ≠")[0].replace("<sub>group</sub>", "")
_BOUNDS = (
    "−min(<i>r<sub>a</sub> r<sub>b</sub></i>, (1 − <i>r<sub>a</sub></i>)(1 − <i>r<sub>b</sub></i>)) ≤ "
    "cov<sub><i>ab</i></sub> ≤ min(<i>r<sub>a</sub></i>, <i>r<sub>b</sub></i>) − <i>r<sub>a</sub> "
    "r<sub>b</sub></i>"
)
_EFFECT = (
    f"P(<i>y</i><sub>group</sub> | class) = <big>∫</big> {_PRODUCT} Φ(Φ<sup>−1</sup>({_Q}) "
    f"(1 + <i>b<sub>t</sub></i><sup>2</sup>)<sup>½</sup> + (2{_Y} − 1) <i>b<sub>t</sub> u</i>) "
    "φ(<i>u</i>) d<i>u</i>"
)


def blocks(fit: Fitted) -> list[Block]:
    plan = posterior_of(fit).problem.plan
    found: list[Block] = [
        Text(
            "Each subject is diseased, with probability π (the prevalence), or healthy. The probability of a "
            "subject's results y is a mixture over the two classes:"
        ),
        Formula(Markup(_MIXTURE)),
        Text(
            "Test t has sensitivity Se and specificity Sp. Within a class, its result (1 if positive, 0 if "
            "negative) has probability"
        ),
        Formula(Markup(_MARGINS)),
        *_within_class(plan),
    ]
    found = measured.mixture(plan) if plan.measured else found
    if plan.table.truth_column:
        message = "A verified subject contributes only the term of their own class."
        if plan.verification:
            message += (
                " Each class's term is multiplied by its chance of verification, or by one minus that chance "
                "for an unverified subject."
            )
        found.append(Text(message))
    found += [Text("Assumptions", "heading"), Items(assumptions(fit))]
    found.append(verdict(fit.checks["identifiability"], "Identifiability"))
    found += [verdict(fit.checks["family"], "What divides the classes")] if "family" in fit.checks else []
    if fit.checks["identifiability"].passed:
        found.append(verdict(fit.checks["information"], "Information in these data"))
    return found


def _within_class(plan: Plan) -> list[Block]:
    missing = "A missing result drops out of the product."
    if not plan.pairs and not plan.effects:
        return [Text(f"Results are independent within a class. {missing}"), Formula(Markup(_INDEPENDENT))]
    if plan.additive:
        text = (
            "A term for each declared pair is added to the probability of a complete pattern, as in the "
            "runjags template. Missing results are summed over."
        )
        return [Text(text), Formula(Markup(_ADDITIVE))]
    found: list[Block] = [
        Text(
            "P(y | class) is the product of q over the independent tests, and of one term for each group of "
            f"dependent tests. {missing}"
        )
    ]
    if plan.pairs:
        found += [
            Text(
                "For tests joined by covariances, the sum runs over the declared pairs that have both "
                "results:"
            ),
            Formula(Markup(_COVARIANCE)),
            Text("With r the sensitivities among the diseased, or the specificities among the healthy,"),
            Formula(Markup(_BOUNDS)),
        ]
    if plan.effects:
        found += [
            Text(
                "For tests that share a subject's standard Normal effect u, with loadings b, the "
                "sensitivities and specificities remain the marginal ones:"
            ),
            Formula(Markup(_EFFECT)),
        ]
    return found


def assumptions(fit: Fitted) -> list[str]:
    """All that the model assumes, as sentences for a methods section."""
    plan = posterior_of(fit).problem.plan
    found = [] if plan.two_classes else [measured.shares(plan)]
    found += [
        *rates.sentences(plan),
        *surveys.sentences(plan),
        *measured.sentences(plan),
        *_dependence(plan),
        *_verification(plan),
    ]
    if plan.better_than_chance:
        tests = joined([plan.table.tests[test] for test in plan.better_than_chance])
        found.append(f"Sensitivity plus specificity was constrained to exceed 1 for {tests}.")
    constraints = posterior_of(fit).problem.constraints.names
    if any("cell" in name and name.startswith("cov") for name in constraints):
        found.append("Parameter values that gave any pattern a negative probability were excluded.")
    if posterior_of(fit).problem.cells.unbounded:
        found.append("Parameter values that put a function's rate outside 0 to 1 were excluded.")
    return found + [EXTENDED] * posterior_of(fit).extended


def _dependence(plan: Plan) -> list[str]:
    whose = "All results were" if plan.measured else "The tests were"
    if not plan.pairs and not plan.effects and not plan.shared_effects:
        several = len(plan.table.all_tests) > 1 or any(len(x.scale.columns) > 1 for x in plan.table.readings)
        return [f"{whose} assumed independent given true status."] * several
    classes: dict[tuple[str, str], list[str]] = {}
    for pair in plan.pairs:
        tests = f"{plan.table.tests[pair.a]} and {plan.table.tests[pair.b]}"
        classes.setdefault((tests, _covariance(plan, pair)), []).append(f"the {CLASSES[pair.status]}")
    found = [
        f"The covariance of {tests}, among {' and separately among '.join(within)}, {rule}."
        for (tests, rule), within in classes.items()
    ]
    found += [
        "Each of these was a term added to the probability of the whole pattern of results, as in the "
        "runjags template, and not the pair's own covariance; a class's probability of a pattern could be "
        "negative."
    ] * plan.additive
    shared = {slot for effect in plan.shared_effects for slot in effect.loadings.values()}
    found += [_effect(plan, effect) for effect in plan.effects if not shared & set(effect.slots)]
    return [
        *found,
        *measured.effects(plan),
        f"Otherwise, {whose.lower()} assumed independent given true status.",
    ]


def _covariance(plan: Plan, pair: Pair) -> str:
    if pair.kind == "fixed":
        return f"was {rates.setting(plan.entries[plan.direct[0, pair.slot]])}"
    if pair.kind == "stated":
        return f"was estimated {rates.setting(plan.entries[plan.direct[0, pair.slot]])}"
    span = "zero and the upper bound" if pair.kind == "positive" else "the lower and upper bounds"
    rule = f"had a uniform prior between {span} that their accuracies allow"
    if plan.table.n_strata == 1:
        return rule
    shared = plan.is_shared(pair.slot)
    place = "the same in all strata" if shared else "separate for each stratum"
    return f"{rule}, its place in that range being {place}"


def _effect(plan: Plan, effect: Effect) -> str:
    loadings = "one loading for these tests" if len(set(effect.slots)) == 1 else "a loading for each test"
    if any(other.status != effect.status and set(other.slots) & set(effect.slots) for other in plan.effects):
        loadings += ", the same in both classes"
    tests = joined([plan.table.tests[test] for test in effect.tests])
    return (
        f"Among the {CLASSES[effect.status]}, {tests} shared "
        f"a Normal random effect on the probit scale, integrated on {effect.nodes} points ({loadings}, "
        f"{rates.setting(plan.entries[plan.direct[0, effect.slots[0]]])})."
    )


def _verification(plan: Plan) -> list[str]:
    table = plan.table
    if table.truth_column is None:
        return []
    verified = int(table.counts[table.truth != MISSING].sum())
    known = f"True status was known from {table.truth_column}, taken as perfect, for"
    if plan.panels and verified == table.stratum_sizes[[x in plan.panels for x in table.strata]].sum():
        return [f"{known} the {verified:,} subjects of the panels."]
    if plan.verification:
        how = f"verification could depend on true status and on the result of {table.tests[plan.trigger]}"
    elif verified == table.n_subjects:
        return [f"{known} every subject."]
    else:
        how = "verification was taken as ignorable, depending only on what was observed"
    return [f"{known} {verified:,} of {table.n_subjects:,} subjects; {how}."]
