import re
import tomllib
from dataclasses import fields
from pathlib import Path

import oracle
import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._result.specification import Specification, shipped_models, specify, to_toml


def test_the_default_file_is_the_default_and_names_every_key():
    assert specify("default", {}) == Specification()
    text = "".join(
        shipped_models()[name].read_text() for name in ("default", "paper-m-l2", "nepal")
    )
    assert set(re.findall(r"^(?:# )?(\w+) = ", text, re.M)) == {
        "format",
        *(f.name for f in fields(Specification) if f.name != "other_terms"),
    }


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
@pytest.mark.parametrize("name", [name for name in shipped_models() if name != "default"])
@pytest.mark.usefixtures("unchecked")
def test_shipped_models_run(name):
    z, _ = oracle.quadrants(side=16, n=60)
    smaller = {"pair_fraction": 0.3} if name == "nepal" else {}
    smaller |= {} if name == "paper-s" else {"base": "grid", "base_regions": 16}
    result = nsbr.fit(
        z,
        model=name,
        margins="frechet",
        draws=30,
        tune=30,
        chains=1,
        compare=False,
        seed=0,
        executor=1,
        **smaller,
    )
    assert (result.n_regions == 1) == (name == "paper-s")
    assert (result.search is None) == ("-m-" not in name and name != "nepal")
    assert (
        specify(tomllib.loads(to_toml(result.specification)), {}).settings() == result.specification
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('penalti = "l1"', r"mine\.toml: unknown key 'penalti'. Did you mean 'penalty'"),
        ("lambda = 3", "Did you mean 'lam'"),
        ("[sampler]\ndraws = 3", "top level"),
        ("draws = true", "draws must be a whole number"),
        ("draws = ", "cannot be read"),
        ("format = 4", "Upgrade"),
    ],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(nsbr.InputError, match=message):
        specify(tmp_path / "mine.toml", {})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_windows_editors(tmp_path, encoding):
    (tmp_path / "mine.toml").write_text("# Fréchet\r\nlam = [inf, 2]\r\n", encoding)
    assert specify(tmp_path / "mine.toml", {"draws": 9}) == Specification(
        lam=[float("inf"), 2], draws=9
    )


def test_a_specification_of_format_1_opens():
    path = Path(__file__).parent.parent / "formats" / "model-1.toml"
    written = tomllib.loads(path.read_text())
    assert written.pop("format") == 1  # It is migrated, and written again as the present format.
    assert specify(path, {}).settings().items() >= written.items()


def test_format_1_means_the_papers_model_and_format_2_opens():
    old = specify({"format": 1}, {})
    assert (old.family, old.structure, old.margins) == ("brown-resnick", "regions", "gev")
    assert not any(old.terms().values()) and all(specify({}, {}).terms().values())
    assert specify({"nugget": 0.1, "format": 1}, {"elevation": "height"}).terms() == old.terms() | {
        "nugget": 0.1,
        "elevation": "height",
        "elevation_range": "auto",
    }
    path = Path(__file__).parent.parent / "formats" / "model-2.toml"
    written = tomllib.loads(path.read_text())
    assert written.pop("format") == 2
    assert specify(path, {}).settings().items() >= written.items()


def test_a_specification_of_format_3_opens():
    path = Path(__file__).parent.parent / "formats" / "model-3.toml"
    spec = specify(path, {})
    assert (spec.boundary_cost, spec.sampler) == (0.5, "gaussian")
    assert {name: list(ends) for name, ends in spec.priors.items()} == {
        "range": [20, 200],
        "mixture_weight": [0.2, 0.9],
    }


def test_format_1_as_a_keyword_fills_in_only_what_the_model_leaves_out():
    assert specify("nepal", {"format": 1}) == specify("nepal", {})
    assert specify("nepal", {"format": 1}).margins == "max-and-smooth"
    own = specify({"nugget": 0.1, "family": "inverted"}, {"format": 1})
    assert (own.nugget, own.family, own.smoothness, own.margins) == (0.1, "inverted", False, "gev")
