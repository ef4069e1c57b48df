"""Every public name is documented in full, and the examples do what they show."""

import dataclasses
import doctest
import inspect
import re
from functools import cache, cached_property

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._model import terms
from bayes_nsbr._result.specification import Specification

MAIN = """
    fit load read_maxima as_maxima fit_margins simulate fit_map sample build_model find_partition
    compare_models exceedance_probability areal_return_level as_result pairwise_potential
""".split()  # noqa: SIM905


def public(module, prefix=""):
    """Each public function, class, method and property, with its name."""
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public(value, f"{name}.")
        elif callable(value):
            yield prefix + name, value
            for member, own in inspect.getmembers(value) if inspect.isclass(value) else ():
                ours = inspect.isroutine(own) or isinstance(own, property | cached_property)
                if ours and not member.startswith("_") and not hasattr(Exception, member):
                    yield f"{name}.{member}", own


PUBLIC = dict(public(nsbr))
WITH_EXAMPLES = [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")]


def entries(value, *titles):
    """The names that these sections of a docstring describe. A bare name does not count."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(value) or "", flags=re.M)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    heads = re.findall(r"^(\S.*)\n +\S", "".join(sections.get(t, "") for t in titles), re.M)
    return {name.lstrip("*") for head in heads for name in head.split(" : ")[0].split(", ")}


def gaps(value):
    """What a docstring lacks, and what it describes that does not exist."""
    found = [] if value.__doc__ else ["no docstring"]
    wanted, given = set(), set()
    if dataclasses.is_dataclass(value):
        wanted = {field.name for field in dataclasses.fields(value)}
        given = entries(value, "Attributes") - (set(dir(value)) - wanted)
    elif inspect.isfunction(value):
        signature = inspect.signature(value)
        wanted, given = set(signature.parameters) - {"self"}, entries(value, "Parameters")
        if signature.return_annotation not in (None, "None") and not entries(value, "Returns"):
            found.append("no Returns")
    found += [f"no entry for {name}" for name in sorted(wanted - given) if name[0] != "_"]
    return found + [f"{name} does not exist" for name in sorted(given - wanted)]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_field_and_return_value_has_an_entry(name):
    assert not gaps(PUBLIC[name])


def test_gaps_are_found():
    def careless(described, bare, missing) -> int:
        """A summary that mentions `missing`.

        Parameters
        ----------
        described, stale
            Some words.
        bare
        """

    expected = ["no Returns", "no entry for bare", "no entry for missing", "stale does not exist"]
    assert gaps(careless) == expected
    assert {"plots.regions", "datasets.swiss_rain", "Result.save", "MapFit.clic"} < set(PUBLIC)


def test_fit_lists_exactly_its_settings():
    settings = {field.name for field in dataclasses.fields(Specification)} - {"other_terms"}
    named = settings & set(inspect.signature(nsbr.fit).parameters)
    assert {"margins", "family", "regions", "draws"} <= named
    assert entries(nsbr.fit, "Other Parameters") == settings - named | {"format"}


def test_the_shared_terms_are_listed():
    # Other tests define variograms of their own, whose keywords are no settings.
    shipped = set(terms.keywords()) & {field.name for field in dataclasses.fields(Specification)}
    assert entries(nsbr.simulate, "Other Parameters") == shipped


def test_the_main_functions_have_examples():
    assert not set(MAIN) - set(WITH_EXAMPLES)


def examples_of(name):
    return doctest.DocTestParser().get_examples(inspect.getdoc(PUBLIC[name]))


def run(examples, names):
    """Run examples among these names, and return the names that they leave."""
    test, report = doctest.DocTest(examples, names, "example", None, 0, None), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)
    return test.globs


def split_at_fit(examples):
    """The examples up to the one that makes `result`, if any does, and the rest."""
    fits = [k + 1 for k, one in enumerate(examples) if one.source.startswith("result = nsbr.fit(")]
    end = min(fits, default=0)
    return tuple((one.source, one.want) for one in examples[:end]), examples[end:]


@cache
def names_after(opening):
    """Docstrings that open with the same fit share one run of it."""
    return run([doctest.Example(*one) for one in opening], {"np": np, "nsbr": nsbr})


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    opening, rest = split_at_fit(examples_of(name))
    if not opening and any(re.search(r"\bresult\b", one.source) for one in rest):
        opening = split_at_fit(examples_of("fit"))[0]
    run(rest, names_after(opening))
    plt.close("all")
