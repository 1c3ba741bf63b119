"""A plan in words, which keep what is proved apart from what is measured."""

import math

from rpomdp.common import figures
from rpomdp.model.analysis import final_states
from rpomdp.policy.best_agent import PRICED, PROVED, QMDP
from rpomdp.policy.simulation import Simulation
from rpomdp.policy.solution import Plan, Solution

BELIEF_AVERAGED = "the same mean, with each step's reward averaged over the belief"
_NAMES = {PROVED: "proved", PRICED: "priced", QMDP: "QMDP"}
_WIDE = 0.01  # of the bounds' size: a narrower gap needs no explaining
_NOISE = 2.0  # standard errors, within which earnings are not told apart from a bound
_SPENT = 1e-3  # a discount factor below which the steps after a trial's limit do not matter


def agent_bound(plan: Plan) -> float:
    """The bound that the proved agent keeps: the lower on rewards, or the upper on costs."""
    return plan.lower if plan.model.sign > 0 else plan.upper


def lacks_proof(solution: Solution) -> bool:
    """Whether it is a plan that ended before any agent had a bound. Its vectors mean nothing."""
    return isinstance(solution, Plan) and math.isinf(agent_bound(solution))


def other_agent(solution: Solution) -> str | None:
    """The name of a plan's best agent, unless that is the one whose vectors it shows."""
    kind = solution.best_agent.kind
    return None if kind == PROVED else _NAMES[kind]


def agent_line(plan: Plan) -> str:
    if (name := other_agent(plan)) is None:
        return "a first guess, with no bound yet" if lacks_proof(plan) else "proved"
    why = "no agent has a bound yet" if lacks_proof(plan) else "it beat the proved one in simulation"
    return f"{name}, with no bound of its own; {why}"


def bound_meanings(plan: Plan) -> tuple[str | None, str | None]:
    """What the lower and the upper bound promise. One that is infinite promises nothing."""
    who = "this plan" if plan.agent_kind == PROVED else "the proved agent"
    below, above = f"{who} earns at least that", "no policy earns more"
    if plan.model.sign < 0:
        below, above = "no policy pays less", f"{who} pays at most that"
    return (
        below if math.isfinite(plan.lower) else None,
        above if math.isfinite(plan.upper) else None,
    )


def earnings_field(plan: Plan) -> dict[str, str]:
    """A label and a line for what the agent earned, or nothing if it was not simulated."""
    if (run := plan.earnings) is None:
        return {}
    notes = f"measured over {figures.plural(run.trials, 'trial')}, not proved"
    if run.unfinished > 0 and len(final_states(plan.model)):
        notes += f"; {figures.share(run.unfinished)} unfinished at step {run.steps:,}"
    label = "Simulated return" if plan.model.sign > 0 else "Simulated cost"
    return {label: f"{figures.estimate(run.estimate, run.estimate_stderr)} ({notes})"}


def advised(plan: Plan) -> Plan:
    """The plan, with advice that also says which side of a wide gap is the loose one."""
    advice = "; ".join(filter(None, [plan.advice, _loose_side(plan)])) or None
    return Plan(plan.value_function, plan.summary._replace(advice=advice), plan.best_agent)


def _loose_side(plan: Plan) -> str | None:
    """The optimum lies between what the agent earns and the bound on every policy."""
    sign, run, gap = plan.model.sign, plan.earnings, plan.upper - plan.lower
    own, other = ("lower", "upper")[:: int(sign)]
    unproved = f"no {own} bound is proved yet" if lacks_proof(plan) else None
    if run is None or gap < _WIDE * max(abs(plan.lower), abs(plan.upper)):
        return unproved
    if _is_cut_short(plan, run):
        doubt = f"{figures.share(run.unfinished)} of the trials did not finish"
        return f"{unproved}, and {doubt}" if unproved else f"{doubt}, so either bound may be loose"
    noise, slack = _NOISE * run.estimate_stderr, sign * (run.estimate - agent_bound(plan))
    rest = sign * ((plan.upper if sign > 0 else plan.lower) - run.estimate)
    if not 2 * noise < gap or math.isinf(rest):
        return unproved or "the simulation cannot tell which bound is the loose one"
    either = f"may lie in the agent or in the {other} bound"
    if slack <= noise:
        return f"in simulation the agent does about as its {own} bound says, so the gap {either}"
    side = unproved or f"by simulation the {own} bound is loose by about {_about(slack)} or more"
    if rest <= noise:
        return f"{side}, and within its noise the agent is as good as any"
    return f"{side}; the {_about(rest)} from the agent's result to the {other} bound {either}"


def _is_cut_short(plan: Plan, run: Simulation) -> bool:
    """Whether the step limit may have hidden losses, so that the earnings flatter the agent."""
    model = plan.model
    can_lose = model.must_terminate or (model.sign * model.rewards).min() < 0
    early = run.steps != plan.horizon and model.discount**run.steps > _SPENT
    return bool(run.unfinished > 0 and early and can_lose)


def _about(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"
