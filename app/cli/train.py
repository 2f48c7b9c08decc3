"""`bidder train`."""

import sys
from datetime import timedelta
from enum import StrEnum, auto
from pathlib import Path
from typing import Annotated, Any

import orjson
import typer

from app.analysis.training_set import FEW_EVENTS, TARGETS, TooLittleDataError, draw_training_set
from app.cli import log_options
from app.cli.common import (
    AsJson,
    DataDir,
    fail,
    print_json,
    print_table,
    read_settings,
    require_folder,
    user_errors,
)
from app.cli.log_options import Advertisers, FirstDay, LastDay, LineItems

_EVENTS = {
    "click": "click_imp",
    "conversion": "conv_imp",
    "view": "viewability",
    "completion": "video_completion",
}
Slot = StrEnum("Slot", ("click_imp", "conv_imp", "conv_click", "expected_value"))
Event = StrEnum("Event", ("click", "conversion", "view", "completion"))


class Kind(StrEnum):
    """The kinds of model that can be fitted."""

    logit = auto()
    trees = auto()


def train(
    slot: Annotated[Slot, typer.Option(help="The slot that the model is for.")] = Slot.click_imp,
    kind: Annotated[Kind, typer.Option(help="A logit model, or boosted trees.")] = Kind.logit,
    out: Annotated[
        Path | None, typer.Option(help="The file to write the model to.", show_default="SLOT.json")
    ] = None,
    line_item: LineItems = None,
    advertiser: Advertisers = None,
    first_day: FirstDay = None,
    last_day: LastDay = None,
    feature: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Features to try; a+b crosses two.",
            show_default="all but frequency",
        ),
    ] = None,
    event: Annotated[
        Event | None, typer.Option(help="For expected_value: the event that has a value.")
    ] = None,
    value: Annotated[
        float | None, typer.Option(help="For expected_value: what one event is worth.")
    ] = None,
    test_share: Annotated[
        float, typer.Option(help="The latest share of the rows, kept for the test.")
    ] = 0.2,
    wait_hours: Annotated[
        float | None,
        typer.Option(
            help="Leave out impressions that are newer than this.",
            show_default="from the delays seen",
        ),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="The catalog that will load it, if that has an id_map.")
    ] = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model on the logs, and test it against the built-in prediction."""
    from app.analysis import logit_predictors
    from app.catalog.load.loader import load_catalog
    from app.catalog.vocabulary import Vocabulary

    is_value = slot == Slot.expected_value
    if (event is not None, value is not None) != (is_value, is_value):
        fail("--event and --value go together, with --slot expected_value")
    for flag, number, most in (("test-share", test_share, 1), ("value", value, 10**6)):
        if number is not None and not 0 < number < most:
            fail(f"--{flag}: expected a number above 0 and below {most:,}, found {number:g}")
    if wait_hours is not None and not 0 <= wait_hours <= 10**5:
        fail(f"--wait-hours: expected a number from 0 to 100,000, found {wait_hours:g}")
    out = out or Path(f"{slot}.json")
    if out.suffix.lower() != ".json":
        fail("--out: the model is written as JSON, so its name must end in .json")
    require_folder(out)
    try:
        features = logit_predictors.read_features(log_options.words(feature))
    except ValueError as error:
        fail(f"--feature: {error}")
    target = TARGETS[_EVENTS[event] if event else slot]
    selection = log_options.selection_of(first_day, last_day, line_item, advertiser)
    with user_errors():
        config = read_settings(config=config).config
        vocabulary = load_catalog(config).vocabulary if config else Vocabulary()
    with log_options.existing_logs(data_dir) as logs:
        columns = logit_predictors.columns_for(features)
        try:
            training_set = draw_training_set(
                logs, target, selection, columns, test_share, wait_hours
            )
        except TooLittleDataError as error:
            fail(error)

    from app.analysis.training import Fit, LogitFit, evaluate
    from app.analysis.training_trees import TreesFit

    fitter = TreesFit if kind == Kind.trees else LogitFit
    fit: Fit = fitter(training_set.train.sample, features, vocabulary)
    has_frequency = any(
        logit_predictors.is_history(n) for kept in fit.features for n in kept.split("+")
    )
    name = f"{slot}, from {training_set.train.first:%F} to {training_set.train.last:%F}"
    with user_errors():
        _write(out, fit.document(name, 1000 * value if value else 1), kind)
    result = {
        "file": str(out),
        "slot": slot,
        "kind": kind,
        "features": fit.features,
        "wait_hours": training_set.wait_hours,
        "too_young": training_set.too_young,
        **{
            key: {"first": part.first, "last": part.last, "rows": part.rows, "events": part.events}
            for key, part in (("train", training_set.train), ("test", training_set.test))
        },
        **evaluate(
            fit, training_set.train.sample, training_set.test.sample, has_frequency=has_frequency
        ),
    }
    if as_json:
        print_json(result)
    else:
        _print(result, f"{target.given}s", target.events)
    if has_frequency:
        _warn("the model reads frequency: set `cadence: false` with it, or fatigue counts twice")
    if (events := training_set.train.events + training_set.test.events) < FEW_EVENTS:
        _warn(
            f"with only {events} {target.events}, the model says little and its test is mostly"
            " chance; train it again on more traffic before you bid with it"
        )
    if training_set.is_wait_cut_short:
        _warn(f"{target.events} come late for logs this short, so the model's rates will be low")


def _warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _write(path: Path, document: object, kind: Kind) -> None:
    """Write the model in one step, since a server may be watching the file."""
    from app.common.atomic_files import replacing

    with replacing(path, 0o666) as file:
        indent = orjson.OPT_INDENT_2 if kind == Kind.logit else None
        file.write(orjson.dumps(document, option=indent) + b"\n")


def _heading(name: str) -> str:
    return name.replace("built_in", "built-in").replace("_", " ")


def _print(result: dict[str, Any], rows: str, events: str) -> None:
    """Print the split, the scores and the calibration. `rows` and `events` are their nouns."""
    parts = [
        [name, f"{p['first']:%F %R}", f"{p['last']:%F %R}", f"{p['rows']:,}", f"{p['events']:,}"]
        for name, p in (("train", result["train"]), ("test", result["test"]))
    ]
    print_table([["", "from (UTC)", "to", rows, events], *parts])
    wait = timedelta(seconds=round(3600 * result["wait_hours"]))
    print(f"left out: {result['too_young']:,} {rows} younger than {wait}\n")
    scores = [
        [
            _heading(n),
            f"{s['auc']:.3f}",
            f"{s['log_loss']:.6f}",
            f"{s['predicted_over_actual']:.2f}",
        ]
        for n, s in result["scores"].items()
    ]
    print_table([["on the test", "AUC", "log loss", "predicted/actual"], *scores])
    predictors = list(result["calibration"][0])[2:]
    bins = [
        [str(number), f"{row['rows']:,.0f}", f"{row['events']:,.0f}"]
        + [f"{row[name]:,.1f}" for name in predictors]
        for number, row in enumerate(result["calibration"], 1)
    ]
    print()
    print_table([["fifth, by score", rows, events, *map(_heading, predictors)], *bins])
    print(f"\nfeatures kept: {', '.join(result['features']) or 'none'}")
    print(f"wrote {result['file']}")
