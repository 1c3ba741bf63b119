import pytest

import rpomdp


@pytest.fixture(scope="session")
def office():
    return rpomdp.load("office-a-noisy")


@pytest.fixture(scope="session")
def solution(office):
    return rpomdp.solve(office, radius=1)


@pytest.fixture(scope="session")
def plan(office):
    return rpomdp.plan(office, gap=0.3, known_start=True)
