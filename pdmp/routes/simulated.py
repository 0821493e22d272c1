"""The routes by simulation: hand each question to its estimator."""

from __future__ import annotations

from dataclasses import replace

from .. import simulation
from ..estimate import Estimate
from ..laws import Law
from ..laws.empirical import JointLaw, of_sample
from .questions import Distribution, Invariant, QuasiStationary, Risk, TimeMoment


def distribution(question: Distribution) -> Law | JointLaw:
    model = question.model
    budget = question.budget
    starts = replace(question.starts, n_paths=budget.for_a_law())
    states = simulation.states_at(model, starts, question.t, budget)
    law = of_sample(simulation.tidy(model, states), model.components)
    budget.check(law.error)
    return law


def invariant(question: Invariant) -> Law | JointLaw:
    return simulation.invariant(question.model, question.starts, question.at, question.budget)


def quasi_stationary(question: QuasiStationary) -> Law | JointLaw:
    return simulation.quasi_stationary(
        question.model, question.starts, question.level, question.budget
    )


def time_moment(question: TimeMoment) -> Estimate:
    return simulation.time_moment(
        question.model, question.starts, question.level, question.variance, question.budget
    )


def risk(question: Risk) -> Estimate:
    return simulation.probability(
        question.model, question.starts, question.level, question.times, question.budget
    )


def risk_by_splitting(question: Risk) -> Estimate:
    return simulation.probability_by_splitting(
        question.model,
        question.starts,
        question.level,
        question.times,
        question.score,
        question.budget,
    )
