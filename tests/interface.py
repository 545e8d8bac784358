"""What a user's program can depend on, as a list of facts for each public thing.

At a release, record them with:  python -m tests.interface > tests/data/releases/COMMIT.json
"""

import contextlib
import inspect
import io
import json
import re
import tempfile
import warnings
from pathlib import Path

import xarray as xr

import kcbayes as kc
from kcbayes.cli import main
from kcbayes.cli.app import app
from tests.cases import FILES, comparison
from tests.results.test_storage import every_kind

MEMBERS = {
    "Comparison": "from_frame replace scaled participants artefacts excluded unit notes table",
    "Solution": "estimate covariance covariance_random covariance_systematic",
}
KEYWORDS = (
    "weights offset correlations covariates exclude drop varying_systematic dof coverage_factor "
    "random_covariance unit dark cut_off drift reference_date relative "
    "measurand sheet columns decimal date_order encoding"
)


def arguments(function):
    """A call can rely on names, defaults, positions, and on what it may leave out."""
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    return [
        f"requires {', '.join(p.name for p in named if p.default is p.empty)}",
        *(f"{p.name} at {i}" for i, p in enumerate(named) if p.kind is not p.KEYWORD_ONLY),
        *(f"{p.name}={p.default!r}" for p in named if p.default is not p.empty),
    ]


def functions():
    facts = {}
    for module in (kc, kc.bayes, kc.gls, kc.plot, kc.sensitivity):
        facts[module.__name__] = [name for name in module.__all__ if hasattr(module, name)]
        for name in facts[module.__name__]:
            if inspect.isfunction(found := getattr(module, name)):
                facts[f"{module.__name__}.{name}"] = arguments(found)
    for instance in (kc.read(FILES / "one.csv"), kc.gls.solve([[1.0]], [1.0], [1.0])):
        owner = type(instance).__name__
        facts[owner] = [name for name in MEMBERS[owner].split() if hasattr(instance, name)]
        for name in facts[owner]:
            if inspect.ismethod(found := getattr(instance, name)):
                facts[f"{owner}.{name}"] = arguments(found)
    return facts | {"InputError": [base.__name__ for base in kc.InputError.__mro__]}


def keywords():
    """These pass through ``**options``, so only a call can show them."""
    path = FILES / "one.csv"
    c = kc.read(path)
    calls = {
        "read": lambda **option: kc.read(path, **option),
        "read_all": lambda **option: kc.read_all(path, **option),
        "from_frame": lambda **option: kc.Comparison.from_frame(c.table, **option),
        "replace": c.replace,
    }
    facts = {f"keywords of {name}": [] for name in calls}
    for name, call in calls.items():
        for keyword in KEYWORDS.split():
            with contextlib.suppress(kc.InputError):
                call(**{keyword: None})
                facts[f"keywords of {name}"].append(keyword)
    return facts


def flags(command=app, line="kcbayes"):
    facts = {}
    if command.default_command is not None:
        every = command.assemble_argument_collection(default_parameter=app.default_parameter)
        found = [a for a in every if a.parse and not a.children]
        facts[line] = [
            f"requires {sum(bool(a.required) for a in found)}",
            *(f"argument {a.index}" for a in found if a.field_info.is_positional),
            *(
                f"{name} {re.sub(r'^<class .|.>$', '', str(a.hint)).removesuffix(' | None')}"
                + " ..." * bool(a.parameter.consume_multiple)
                for a in found
                for name in a.names
                if name.startswith("-")
            ),
        ]
    for name in command:
        if not name.startswith("-"):
            facts |= flags(command[name], f"{line} {name}")
    return facts


def run(*words):
    """Return what a command prints, on both streams."""
    with contextlib.redirect_stdout(text := io.StringIO()), contextlib.redirect_stderr(text):
        main([str(word) for word in words])
    return text.getvalue()


def protocol_keys():
    names = {fact.split()[0].lstrip("-") for facts in flags().values() for fact in facts}
    names |= {name.replace("-", "_") for name in names} | {"covariates", "columns"}
    keys = []
    with tempfile.TemporaryDirectory() as folder:
        for name in sorted(names):
            (config := Path(folder) / "protocol.toml").write_text(f"{name} = false")
            if "is not an option" not in run("check", "absent.csv", "--config", config):
                keys.append(name)
    return {"keys of a protocol file": keys}


def contents(result):
    return [
        *(f"{name}({', '.join(v.dims)})" for name, v in result.variables.items()),
        *(f"attribute {name}" for name in result.attrs),
    ]


def drifting(**options):
    """Return a small comparison with every source of error, and a coefficient."""
    table = {
        "participant": list("AAAABBCCDD"),
        "artefact": list("xyxyxyxyxy"),
        "round": list("1122111111"),
        "date": [f"202{year}-01-01" for year in "0044112233"],
        "value": [1.0, 2.1, 1.2, 2.0, 1.5, 2.4, 0.7, 1.9, 1.1, 2.2],
        "u_systematic": [0.2] * 9 + [0.3],
        **dict.fromkeys(["u_random", "u_round", "u_transfer"], 0.1),
    }
    return comparison(table, drift="common", dof=9, **options)


def results():
    one, drawn = kc.read(FILES / "one.csv"), {"draws": 50, "seed": 1}
    found = every_kind(one, 1) | {
        "fit with dark, drift and cut-off": kc.fit(drifting(dark="reml", weights="cut-off")),
        "power-moderated fit": kc.fit(one.replace(weights="power-moderated")),
        "validation with digits and draws": kc.validate(
            one, digits=1, max_draws=50, keep_draws=True, **drawn
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder) / "studies.nc"
        run("sensitivity", FILES / "one.csv", "--draws", 50, "--output", saved)
        found["usual studies"] = kc.load(saved)
    facts = {f"result {name}": contents(result) for name, result in found.items()}
    for command in ("fit", "validate", "fit --median", "sensitivity"):
        out = run(*command.split(), FILES / "one.csv", "--draws", 50, "--csv")
        facts[f"columns of {command} --csv"] = re.findall("^kind,.*", out, re.M)[0].split(",")
    return facts


def posterior_contents(posterior):
    """The sampler's own coordinates and statistics are not ours to promise."""
    ours = {"posterior", "observed_data", "log_likelihood", "posterior_predictive"}
    return [
        *(f"attribute {name}" for name in posterior.attrs),
        *(
            f"{group}/{name}({', '.join(v.dims)})"
            for group in sorted(ours)
            for name, v in xr.Dataset(dict(posterior[group].data_vars)).items()
            if v.attrs.get("long_name") != "a coordinate of the sampler"
        ),
    ]


def posteriors():
    """The models that take long to compile are built, and not sampled."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The run is poor")
        sampled = kc.sample_posterior(drifting(dark=0.1), draws=10, tune=10, chains=2, seed=1)
    model = kc.bayes.build_model(drifting(), effects="normal", variances="uncertain")
    return {
        "result posterior": posterior_contents(sampled),
        "hierarchical model": [
            f"{name}({', '.join(model.named_vars_to_dims.get(name, ()))})"
            for name in (variable.name for variable in model.deterministics)
            if name != "fitted"
        ],
    }


PARTS = (functions, keywords, flags, protocol_keys, results, posteriors)

if __name__ == "__main__":
    parts = (
        f' "{part.__name__}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part().items())
        + "\n }"
        for part in PARTS
    )
    print("{\n" + ",\n".join(parts) + "\n}")
