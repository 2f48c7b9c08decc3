"""Which id stands for the user, and what is kept of it."""

import base64
import hashlib
import json

import pyarrow.parquet as pq
import pytest

from app.ledger.sqlite import SqliteLedger
from app.openrtb.user_ids import is_user_id
from tests.app.notices.helpers import links
from tests.support.builders import catalog, line_item, request, valued_by
from tests.support.processes import run_bidder

ONCE = catalog(line_item(frequency_cap={"lifetime": 1}))
EXTENDED = [{"source": "ids.example", "uids": [{"id": "abc-1"}]}]


@pytest.mark.parametrize(
    "fields",
    [
        {"user": {"buyeruid": "abc-1", "id": "other"}, "device": {"ifa": "another"}},
        {"user": {"id": "other"}, "device": {"ifa": "ABC-1"}},
        {"user": {"id": "abc-1"}, "device": {"ifa": "00000000-0000-0000-0000-000000000000"}},
        {"user": {"id": "abc-1", "buyeruid": "0"}},
        {"user": {"eids": EXTENDED}},
        {"user": {"ext": {"eids": EXTENDED}}},
        {"device": {"user": {"id": "abc-1"}}},
    ],
)
def test_the_same_user_is_known_at_each_location(rig, fields):
    worker = rig(ONCE)
    worker.win(request(user={"id": "abc-1"}))
    assert worker.outcome(request(**fields)) == "frequency_cap"


PLACEHOLDERS = [
    *("", " ", "0", "-1", "null", " NULL ", "Undefined", "0000-0000", "NaN", "(null)"),
    *("${USER_ID}", "xandr-${UID}", "$UID", "{uid}", "{{.UID}}", "[UID]", "[[IFA]]", "<uid>"),
    *("%%USER_ID%%", "%UID%", "%s", "__IFA__", "#PM_USER_ID", "@UUID@", "*|UID|*", "[ID5_ID]"),
    *("%24%7BUSER_ID%7D", "%24UID", "%5BUID%5D", "%7B%7BUID%7D%7D", "%2524%257BUID%257D"),
    *("[object Object]", "FFFFFFFF-FFFF-FFFF-FFFF-FFFFFFFFFFFF", hashlib.md5(b"").hexdigest()),
]
REAL_IDS = [
    *("{6D92078A-8246-4BA4-AE5B-76104861E7DC}", "ID5*kFzq", "__xKqTzWbLmNpRsUvYcDeA", "7"),
    *("%2BxKqTzWbLmNpRsUvYcDeA%3D%3D", "ann@shoes.example", '{"id":"a81f30c2d947"}', "é"),
]


def test_a_placeholder_is_nobody_and_falls_through_to_the_next_id(rig):
    worker = rig(ONCE)
    worker.win(request(user={"id": "abc-1"}))
    for text in PLACEHOLDERS:
        assert not is_user_id(text), text
        assert worker.outcome(request(user={"id": text})) == "unknown_user", text
        unusable = {"buyeruid": text, "id": text, "eids": [{"uids": [{"id": text}]}]}
        sent = request(user=unusable | {"ext": {"eids": EXTENDED}}, device={"ifa": text})
        assert worker.outcome(sent) == "frequency_cap", text


def test_an_odd_id_is_still_an_id(rig):
    worker = rig(ONCE)
    for text in REAL_IDS:
        assert is_user_id(text), text
        assert worker.outcome(request(user={"id": text})) == "bid", text


def test_an_id_has_one_group_in_any_case(rig):
    worker = rig(valued_by("value: compute(user_group, _, 1, _, _)"))
    ifa = "6d92078a-8246-4ba4-ae5b-76104861e7dc"
    bids = [worker.bid(request(device={"ifa": text})) for text in (ifa, ifa.upper(), f" {ifa}")]
    assert len({bid["price"] for bid in bids}) == 1


def test_unfilled_macros_in_a_conversion_are_not_ids(rig):
    worker = rig(catalog())
    for user in ("ann", "bob"):
        worker.win(request(user={"id": user}))
        assert worker.convert(user=user, order="${ORDER_ID}") == "booked"
    assert worker.convert(user="${USER_ID}") == "unattributed"


def test_no_readable_id_is_sent_stored_or_logged(serve, tmp_path):
    ids = ["buyer-7f3a9c51", "ifa-6d92078a", "user-5be1c044", "192.0.2.77", "refuser-91d2e7b3"]
    tracked = request(user={"buyeruid": ids[0], "id": ids[2]}, device={"ifa": ids[1], "ip": ids[3]})
    server = serve(catalog())
    (tmp_path / "segments.csv").write_text(f"user,segment\n{ids[0]},41\n")
    run_bidder("segments", tmp_path / "segments.csv", "--data-dir", server.data_dir)
    kept = []
    for body in (tracked, request(user={"id": ids[4]}, regs={"coppa": 1})):
        bid = server.bid(body)
        assert server.notify(bid["burl"], 1).status_code == 204
        assert server.http.get(links(bid).click).status_code == 302
        token = links(bid).click.rpartition("/")[2]
        kept += [json.dumps(bid).encode(), base64.urlsafe_b64decode(token)]
    results = [server.http.get(f"/conversion/1?user={ids[n]}") for n in (0, 4)]
    assert [r.headers["x-notice-result"] for r in results] == ["booked", "unattributed"]
    assert server.post(tracked | {"imp": []}).status_code == 400
    kept.append(server.http.get("/metrics").content)
    assert server.stop() == 0

    paths = [path for path in server.data_dir.rglob("*") if path.is_file()]
    files = {path.name: path.read_bytes() for path in paths}
    logged = [pq.read_table(path).to_pylist() for path in paths if path.suffix == ".parquet"]
    assert len(logged) >= 3
    kept.append(repr(logged).encode())
    assert {"history.npz", "segments.npz"} < set(files)
    everything = b"".join([*kept, *files.values(), server.log.encode()])
    spellings = [text.encode(encoding) for text in ids for encoding in ("utf-8", "utf-32-le")]
    assert [text for text in spellings if text in everything] == []


def test_the_journal_has_no_user_where_a_signal_forbids_it(rig):
    ledger = SqliteLedger()
    worker = rig(catalog(), ledger=ledger)
    for device in ({"lmt": 1}, {}):
        bid = worker.win(request(user={"id": "abc-1"}, device=device))
        worker.notify(links(bid).click)
    events, _ = worker.run(worker.control.ledger.call(ledger.journal, "", 10))
    hashed = worker.bidder.hash_user("abc-1")
    assert [event.user for event in events] == [0, 0, hashed, hashed]


def test_each_ledger_hashes_with_a_key_of_its_own(rig):
    assert rig(ONCE).bidder.hash_user("abc-1") != rig(ONCE).bidder.hash_user("abc-1")
