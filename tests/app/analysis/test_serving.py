"""A trained model gives the same scores in a real server as in the trainer."""

import json
import os
import re
import shlex
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from threadpoolctl import threadpool_limits

from app.analysis import training, training_trees
from app.analysis.delivery import Delivery
from app.analysis.logit_predictors import columns_for, read_features
from app.analysis.queries import reading_logs
from app.analysis.selection import Selection
from app.analysis.training_set import TARGETS, draw_training_set
from app.catalog.load.loader import load_catalog
from app.catalog.vocabulary import Vocabulary
from app.ledger.connect import open_ledger
from app.ledger.records import LIFETIME, LINE_ITEM, Account
from rtb_bidder import score
from tests.app.analysis.test_train import SAME_HASH
from tests.support.builders import banner, catalog, line_item, request, write_catalog
from tests.support.doc_pages import DOCS, first_block
from tests.support.processes import BIDDER, eventually

DOMAINS = (
    *("site-1.example", "WWW.Site-2.example", "sport.site-2.example", "bücher.example", ""),
    *("mapped.example", "alias.example", *SAME_HASH, "-1"),
)


def play(server, count, seed):
    """Bids on odd requests, some billed so that users have a history. Returns their log."""
    pick = np.random.default_rng(seed).choice
    before = server.metric("log_rows_total", table="bids")
    for number in range(count):
        geo = {"country": pick(["USA", "ca", "XX"]), "region": pick(["or", ""])}
        device = {"geo": geo | {"utcoffset": int(pick([0, -480]))}}
        device |= {"devicetype": int(pick([0, 4, 5])), "language": pick(["en-GB", "pl", ""])}
        device |= {"ua": pick(["Chrome/1", "Firefox/2", ""]), "os": pick(["iOS", ""])}
        slot = {"tagid": pick(["17", " a b ", "x" * 300, ""])}
        slot["banner"] = {"w": 300, "h": 250, "pos": int(pick([0, 1, 3]))}
        slot["metric"] = [{"type": "viewability", "value": number % 10 / 10}][: number % 3]
        segments = [{"id": n} for n in pick(["41", "42", "43"], 2)]
        user = {"id": f"user-{pick(12)}", "data": [{"segment": segments}]}
        site = {"domain": pick(DOMAINS), "publisher": {"id": pick(["5", "05"])}}
        bid = server.bid(request(slot, device=device, user=user, site=site))
        if number % 2:
            server.notify(bid["burl"], 0.1)
    eventually(lambda: server.metric("log_rows_total", table="bids") == before + count)
    with reading_logs(server.data_dir) as logs:
        return logs.sql(f"FROM bids ORDER BY time OFFSET {before:.0f}").to_arrow_table()


def test_the_docs_walk_from_simulate_to_train_to_serve(tmp_path, serve, monkeypatch):
    page = (DOCS / "how-to/train-a-model.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^   ```sh\n(.*?)^   ```", page, re.MULTILINE | re.DOTALL)
    *script, last = [line.removeprefix("   ") for line in "".join(blocks).splitlines()]
    monkeypatch.chdir(tmp_path)
    script.insert(0, f'bidder() {{ {shlex.join(BIDDER)} "$@"; }}')
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    subprocess.run(["sh", "-ec", "\n".join(script)], check=True, env=environment)
    assert last.startswith("bidder serve ")
    logged = play(serve(None, *last.split()[2:], env=environment), 40, seed=1)

    features = read_features([])
    with reading_logs(tmp_path / "sim") as logs:
        total = Delivery(logs, ["day"], Selection()).total
        chosen = Selection(line_items=[7])
        examples = draw_training_set(logs, TARGETS["click_imp"], chosen, columns_for(features), 0.2)
    trainers = training.LogitFit(examples.train.sample, features, Vocabulary()).predict(logged)
    assert len(set(trainers)) > 1
    assert logged["click_imp"].to_numpy() == pytest.approx(trainers, rel=1e-9)

    with closing(open_ledger(None, tmp_path / "sim")) as ledger:
        booked = ledger.totals(Account(LINE_ITEM, 7), LIFETIME)
    assert (total["spend"] * 10**9, total["clicks"]) == (booked.revenue_nanos, booked.clicks)

    names = {}
    exec(first_block("reference/python-api.md", "python"), names)
    matrix = names["encoder"].transform(names["rows"])
    assert (names["scores"] == names["tree"].predict_proba(matrix)[:, 1]).all()

    page = "how-to/serve-boosted-trees.md"
    with threadpool_limits(1):
        exec(first_block(page, "python"), names)
    *steps, last = first_block(page, "sh").splitlines()
    subprocess.run(["sh", "-ec", "\n".join([script[0], *steps])], check=True, env=environment)
    server = serve(None, *last.split()[2:], env=environment)
    logged, won = play(server, 40, seed=1).to_pandas(), names["won"]
    new = logged[won.columns].astype(dict.fromkeys(won.select_dtypes("category"), "category"))
    assert (logged["click_imp_model"] == 13).all()
    assert logged["click_imp"].nunique() > 1
    assert logged["click_imp"].to_numpy() == pytest.approx(names["booster"].predict(new), rel=1e-9)


def test_every_feature_is_read_alike(tmp_path, serve, monkeypatch):
    item = line_item(creatives=[100, 2**40], goal={"type": "cpc", "value": 50}, revenue={})
    document = catalog(
        item | {"models": {"nonvaluation": 2}},
        creatives=[banner(), banner(2**40)],
        custom_models=[{"id": 2, "bonsai": "if any segment[41], segment[42]:\n\t1\nelse:\n\t2"}],
        id_map={"domain": {"mapped.example": 9, "alias.example": 9}, "placement": {"17": 5}},
    )
    server = serve(document)
    seen = play(server, 150, seed=2)

    monkeypatch.setattr(training, "_ROUNDS", 1)  # So that no feature is left out.
    history = "advertiser.day_frequency", "advertiser.lifetime_frequency", "advertiser.recency"
    features = read_features(["default", *history, "country+device_type+user_hour"])
    labels = np.random.default_rng(1).random(len(seen)) < 0.3
    seen = seen.append_column("label", [labels]).append_column("weight", [np.ones(len(seen))])
    vocabulary = load_catalog(write_catalog(tmp_path, document)).vocabulary
    fit = training.LogitFit(seen, features, vocabulary)
    assert len(fit.features) == len(features)
    (model := tmp_path / "model.json").write_text(json.dumps(fit.document("all")))
    monkeypatch.setattr(training_trees, "_MOST_TREES", 30)
    trees = training_trees.TreesFit(pa.concat_tables([seen] * 20), features, vocabulary)
    assert len(trees.features) > 5
    document["custom_models"] += [
        {"id": 1, "file": str(model)},
        {"id": 3, "trees": trees.document("all")},
    ]
    document["line_items"][0]["models"] |= {"click_imp": 1, "conv_imp": 3}

    server.reload(document)
    logged = play(server, 150, seed=3)
    served = logged["click_imp"].to_numpy()
    assert len(set(served)) > 140
    assert served == pytest.approx(fit.predict(logged), rel=1e-9)
    assert logged["conv_imp"].to_numpy() == pytest.approx(trees.predict(logged), rel=1e-9)
    assert served == pytest.approx(score(1, logged, catalog=write_catalog(tmp_path, document)))
