import re
from contextlib import closing

import pytest

from app.ledger.connect import open_ledger
from app.ledger.protocol import LedgerError
from app.ledger.redis_url import RedisUrl
from tests.app.ledger.entries import booking
from tests.support.processes import run_bidder


@pytest.mark.parametrize(
    ("url", "name", "first_server"),
    [
        ("redis://", "localhost:6379", "redis://localhost:6379?"),
        (
            "rediss://u:p%2F@h:7/2?ssl_ca_certs=/a@b",
            "h:7",
            "rediss://u:p%2F@h:7/2?ssl_ca_certs=/a@b",
        ),
        ("redis://:p@[@a,[::1]:7", "a:6379,[::1]:7", "redis://:p%40%5B@a:6379?"),
        ("redis://h?password=a@b", "h:6379", "redis://h:6379?password=a@b"),
        ("unix://:p@/run/redis.sock?db=1", "redis", "unix://:p@/run/redis.sock?db=1"),
        ("unix:///run/redis@1.sock", "redis", "unix:///run/redis@1.sock?"),
        (
            "redis+sentinel://:p@a,b:7/s/3?sentinel_password=q",
            "a:26379,b:7",
            "redis://:p@a:26379/3?",
        ),
    ],
)
def test_urls_that_are_read(url, name, first_server):
    parsed = RedisUrl(url)
    assert (parsed.name, parsed.of_server(parsed.addresses[0])) == (name, first_server)


def test_a_sentinel_url_needs_a_service():
    with pytest.raises(LedgerError, match="name of the service"):
        RedisUrl("redis+sentinel://a,b")


@pytest.mark.parametrize("scheme", ["redis", "rediss", "redis+sentinel", "unix"])
@pytest.mark.parametrize("user", ["", "bidder"])
@pytest.mark.parametrize(
    "password",
    [
        "Qx7/Zk9",
        "Qx7#Zk9",
        "Qx7?Zk9",
        "4711/Zk9",
        "4711?Zk9=Qx7",
        "4711#Zk9",
        "Qx7@Zk9/Qx7",
        "/Qx7",
    ],
)
def test_a_password_that_cuts_the_url_short_is_refused_and_not_shown(scheme, user, password):
    place = "/run/redis.sock" if scheme == "unix" else "127.0.0.1:6379/0"
    with pytest.raises(LedgerError, match="write / as %2F") as failure:
        RedisUrl(f"{scheme}://{user}:{password}@{place}")
    assert not re.search("Qx7|Zk9|4711", str(failure.value))


@pytest.mark.parametrize(
    "url",
    [
        "redis://:Qx7/Zk9@127.0.0.1:{port}",
        "redis://127.0.0.1:{port}?password=Qx7&Zk9=1",
        "redis://127.0.0.1:{port}?password=Qx7#Zk9",
        "redis://127.0.0.1:Qx7Zk9",
        "valkey://:Qx7Zk9@127.0.0.1:{port}",
    ],
)
def test_the_commands_print_no_part_of_a_password(valkey, tmp_path, url):
    url = url.format(port=valkey("--requirepass", "other").port)
    for command in (["audit"], ["serve", "--port", 0]):
        result = run_bidder(*command, "--ledger", url, "--data-dir", tmp_path)
        assert (result.returncode, result.stderr[:7]) == (1, "error: ")
        assert not re.search("Qx7|Zk9", result.stdout + result.stderr)


def test_other_punctuation_in_a_password_needs_no_encoding(valkey, tmp_path):
    password = "a[b]@c:d,e&f\u2100"
    server = valkey("--requirepass", password)
    with closing(open_ledger(f"redis://:{password}@127.0.0.1:{server.port}", tmp_path)) as ledger:
        assert ledger.book([booking("a")]) == [True]


def test_a_local_socket(valkey, tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    valkey("--unixsocket", folder / "v")
    with closing(open_ledger(f"unix://{folder}/v", folder)) as ledger:
        assert ledger.book([booking("a")]) == [True]
