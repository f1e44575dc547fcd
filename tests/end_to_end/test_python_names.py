"""client/python/promised.txt has a line for each name that programs may rely on.

A line gives a function's arguments, or a class's attributes. Those before a * keep their order.
"""

import dataclasses
import inspect

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator

import mixsense
from command_line import ROOT
from mixsense.inputs import FIELD_OF_FLAG, Given
from mixsense.v1 import dataset_pb2, estimate_pb2, service_pb2

pytestmark = pytest.mark.filterwarnings("ignore::mixsense.FitWarning")


def arguments(function):
    found = [one for one in inspect.signature(function).parameters.values()
             if one.name not in ("self", "cls")]
    return [*(one.name for one in found if one.kind == one.POSITIONAL_OR_KEYWORD), "*",
            *(one.name for one in found if one.kind == one.KEYWORD_ONLY)]


def class_names(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("mixsense")]
    given = [] if issubclass(kind, (Exception, int)) else arguments(kind)
    if given:
        yield f"{name}()", given
    members = {member for base in own for member in [*vars(base), *base.__annotations__]
               if member.islower() and not member.startswith(("_", "set_"))}
    if issubclass(kind, BaseEstimator):
        fitted = kind(1).fit(pd.DataFrame({"x": np.arange(40)}), np.arange(40) % 2)
        members |= {member for member in vars(fitted) if member.endswith("_")}
    methods = {member for member in members if inspect.isroutine(getattr(kind, member, None))}
    for method in sorted(methods):
        yield f"{name}.{method}()", arguments(getattr(kind, method))
    if attributes := sorted(members - methods - set(given)):
        yield name, ["*", *attributes]


def public_names():
    for name in mixsense.__all__:
        value = getattr(mixsense, name)
        if inspect.isclass(value):
            yield from class_names(name, value)
        else:
            yield (f"{name}()", arguments(value)) if callable(value) else (name, ["*"])
    yield "**keywords", ["*", *FIELD_OF_FLAG, *arguments(Given)[4:-1]]


def test_promised_names_are_kept_and_new_ones_are_recorded():
    current = dict(public_names())
    lines = (ROOT / "client/python/promised.txt").read_text().splitlines()
    for name, *words in map(str.split, lines):
        ordered = words[:words.index("*")]
        assert current[name][:len(ordered)] == ordered and set(words) <= set(current[name]), name
    new = [line for name, words in current.items()
           if (line := " ".join([name, *words])) not in lines]
    assert not new, "To promise these for good, put them in promised.txt:\n" + "\n".join(new)


def test_python_has_the_names_of_the_api():
    options = set(estimate_pb2.ModelOptions.DESCRIPTOR.fields_by_name)
    assert options <= set(mixsense.MixtureRegressor().get_params())
    for message, result in [
            (estimate_pb2.Estimate, mixsense.Estimate), (estimate_pb2.Finding, mixsense.Finding),
            (estimate_pb2.Component, mixsense.Component), (dataset_pb2.Dataset, mixsense.Dataset),
            (dataset_pb2.Job, mixsense.Job), (dataset_pb2.Moments, mixsense.Moments),
            (service_pb2.PredictResponse, mixsense.Prediction),
            (service_pb2.RetractSamplesResponse, mixsense.Retraction)]:
        names = {field.name for field in dataclasses.fields(result)} | set(vars(result))
        assert set(message.DESCRIPTOR.fields_by_name) <= names
