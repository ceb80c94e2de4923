import gurobipy
import pytest


@pytest.fixture
def licence():
    try:
        gurobipy.Env(params={"OutputFlag": 0}).dispose()
    except gurobipy.GurobiError:
        pytest.skip("Gurobi has no valid licence here")


def _licensed(request):
    if request.param == "gurobi":
        request.getfixturevalue("licence")
    return request.param


@pytest.fixture(params=["cvxpy", "gurobi"])
def method(request):
    """Each back end but the native one."""
    return _licensed(request)


@pytest.fixture(params=["native", pytest.param("cvxpy", marks=pytest.mark.slow), "gurobi"])
def any_method(request):
    return _licensed(request)
