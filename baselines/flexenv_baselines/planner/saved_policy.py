"""A baseline with its parameters as a TOML file, in which each stock's values stand under its name."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from pydantic import ValidationError

from flexenv import InputError, Scenario
from flexenv.allocation.network import network_of
from flexenv.core.errors import hint, printable
from flexenv.core.fields import Model, PositiveCount
from flexenv.core.types import JsonDict, JsonMapping
from flexenv.io.error_messages import explain
from flexenv.io.files import read_toml
from flexenv_baselines.core.api import TUNED, make_policy
from flexenv_baselines.core.policy import Policy
from flexenv_baselines.planner.today import allocation_scenario

FORMAT_VERSION = 1


class _PolicyFile(Model):
    version: PositiveCount = FORMAT_VERSION
    policy: str
    parameters: Mapping[str, object] = {}


def by_name(parameters: JsonMapping, stocks: Sequence[str]) -> JsonDict:
    """Key each parameter that has a value for every stock by the stocks' names.

    >>> by_name({"order": "capped", "level": [20, 5]}, ["A", "B"])
    {'order': 'capped', 'level': {'A': 20, 'B': 5}}
    """
    return {
        key: dict(zip(stocks, value, strict=True))
        if isinstance(value, list) and len(value) == len(stocks)
        else value
        for key, value in parameters.items()
        if value is not None
    }


def policy_toml(baseline: str, named_parameters: JsonMapping) -> str:
    """Return the text of a file that `read_policy` turns into the same policy."""
    import tomlkit

    content = {"version": FORMAT_VERSION, "policy": baseline, "parameters": dict(named_parameters)}
    return "# A policy for flexenv's -p. Its parameters may be edited.\n" + tomlkit.dumps(content)


def read_policy(path: Path, scenario: Scenario) -> Policy:
    """Return a file's policy. Stocks match by name, in any order."""
    stocks = network_of(allocation_scenario(scenario)).stocks
    data = read_toml(path)
    try:
        saved = _PolicyFile.model_validate(data)
        if saved.version > FORMAT_VERSION:
            cause = f"is {saved.version}, but this flexenv reads up to {FORMAT_VERSION}; upgrade it"
            raise InputError(f"version: {cause}")
        parameters: JsonDict = {
            key: _in_order(key, value, stocks) if isinstance(value, dict) else value
            for key, value in saved.parameters.items()
        }
        # Made as a winner of "tuned" is, so that its parameters still say which baseline it is.
        policy: Policy = make_policy(TUNED, scenario, policy=saved.policy, **parameters)
        return policy
    except ValidationError as error:
        raise InputError(printable(f"{path}: {explain(error, data, _PolicyFile)[0]}")) from None
    except InputError as error:
        raise InputError(printable(f"{path}: {error}")) from None


def _in_order(key: str, values: Mapping[str, object], stocks: Sequence[str]) -> list[object]:
    if unknown := sorted(values.keys() - set(stocks)):
        raise InputError(f"parameters.{key}: unknown stock {unknown[0]!r}; {hint(unknown[0], stocks)}")
    if missing := [stock for stock in stocks if stock not in values]:
        raise InputError(f"parameters.{key}: lacks the stock {missing[0]!r}")
    return [values[stock] for stock in stocks]
