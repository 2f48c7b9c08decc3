import subprocess
from contextlib import closing

import pytest
import redis

from app.ledger import redis_layout
from app.ledger.audit import audit
from app.ledger.protocol import LedgerError, LedgerUnreachableError
from app.ledger.records import LIFETIME
from app.ledger.redis import RedisLedger
from tests.app.ledger.entries import ITEM, booking
from tests.support.processes import free_port


def command(server, *words):
    with redis.Redis("127.0.0.1", server.port) as client:
        return client.execute_command(*words)


def test_a_password_is_used_and_never_shown(valkey):
    port = valkey("--requirepass", "s3cret/").port
    with closing(RedisLedger(f"redis://:s3cret%2F@127.0.0.1:{port}")) as ledger:
        assert ledger.book([booking("a")]) == [True]
    with pytest.raises(LedgerError, match="password") as failure:
        RedisLedger(f"redis://:wr0ng@127.0.0.1:{port}")
    assert "wr0ng" not in str(failure.value)
    assert not isinstance(failure.value, LedgerUnreachableError)


@pytest.mark.needs("openssl version")
def test_tls_checks_the_certificate(valkey, tls_relay, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = (
        "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test"
        " -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(
        [*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    url = f"rediss://127.0.0.1:{tls_relay(valkey().port, certificate, key)}"
    with closing(RedisLedger(f"{url}?ssl_ca_certs={certificate}")) as ledger:
        assert ledger.book([booking("a")]) == [True]
    with pytest.raises(LedgerError, match="CERTIFICATE_VERIFY_FAILED"):
        RedisLedger(url)


def test_what_was_booked_survives_a_kill(valkey):
    server = valkey()
    with closing(RedisLedger(server.url)) as ledger:
        ledger.book([booking("a")])
        server.kill()
        with pytest.raises(LedgerUnreachableError):
            ledger.book([booking("b")])
        server.start()
        assert ledger.book([booking("a"), booking("b")]) == [False, True]


def test_a_full_server_books_nothing_and_says_so(valkey):
    server = valkey()
    with closing(RedisLedger(server.url)) as ledger:
        command(server, "CONFIG", "SET", "maxmemory", 1)
        with pytest.raises(LedgerError) as failure:
            ledger.book([booking("a")])
        assert failure.value.cause == "full"
        command(server, "CONFIG", "SET", "maxmemory", 0)
        assert ledger.book([booking("a")]) == [True]


def test_settings_that_can_lose_money_get_a_warning(valkey, caplog):
    RedisLedger(valkey().url).close()
    assert not caplog.text
    RedisLedger(valkey("--appendfsync", "everysec").url).close()
    assert "appendfsync is everysec" in caplog.text


def test_formats_are_migrated_and_a_newer_one_is_refused(valkey, monkeypatch):
    server = valkey()
    with closing(RedisLedger(server.url)) as ledger:
        ledger.book([booking("a")])
    with monkeypatch.context() as patch:
        patch.setattr(
            redis_layout, "MIGRATIONS", [lambda connection: connection.one("INCR", "steps")]
        )
        for _ in range(2):
            with closing(RedisLedger(server.url)) as ledger:
                assert ledger.totals(ITEM, LIFETIME).revenue_nanos == 10
    assert command(server, "GET", "steps") == b"1"
    with pytest.raises(LedgerError, match=r"format 2.*upgrade"):
        RedisLedger(server.url)


def test_the_audit_finds_a_total_that_was_changed(valkey):
    server = valkey()
    with closing(RedisLedger(server.url)) as ledger:
        ledger.book([booking("a")])
        command(server, "HINCRBY", "rtb:{1}:totals:0", "line_item:7/revenue_nanos", 1)
        assert audit(ledger).differences == [(ITEM, LIFETIME, "revenue_nanos", 11, 10)]


def test_keys_that_grow_with_wins_expire(valkey):
    server = valkey()
    with closing(RedisLedger(server.url)) as ledger:
        ledger.book([booking("a", touch_seconds=60)])
    (booked,), (touch,) = (command(server, "KEYS", f"*:{kind}:*") for kind in ("booked", "touch"))
    assert 3500 < command(server, "TTL", booked) <= 3600
    assert 0 < command(server, "TTL", touch) <= 60


def test_a_cluster_spreads_the_keys_over_its_nodes(cluster):
    for _, client in cluster:
        client.flushall()
    with closing(RedisLedger(cluster[0][0].url)) as ledger:
        ledger.book([booking(n, advertiser_id=n) for n in range(redis_layout.SHARDS)])
    assert all(client.keys("*:journal") for _, client in cluster)


def test_an_absent_server_is_worth_waiting_for():
    with pytest.raises(LedgerUnreachableError):
        RedisLedger(f"redis://127.0.0.1:{free_port()}")
