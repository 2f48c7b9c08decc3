import json
import logging

import pytest
import typer

from app.catalog.load.source_files import YamlDocument
from app.cli.common import read_settings, user_errors
from app.common import program_log
from app.common.text_files import InputError
from app.settings import Settings


@pytest.fixture
def logged(monkeypatch, capsys):
    """What a library's error that quotes its input looks like in the log."""

    def run(form, text):
        monkeypatch.setattr(logging.root, "handlers", [])
        monkeypatch.setattr(logging.root, "level", logging.root.level)
        program_log.start_logging(form)
        logging.getLogger("library").error(
            "bad %s", text, exc_info=ValueError(text), extra={"given": text}
        )
        logging.captureWarnings(False)
        return capsys.readouterr().err

    monkeypatch.setattr(program_log, "_secrets", set())
    return run


@pytest.mark.parametrize("form", ["text", "json"])
def test_secrets_are_hidden_in_messages_fields_and_tracebacks(logged, form):
    passwords = Settings(ledger="redis://me:open%20sesame@ledger.example").ledger_passwords
    program_log.hide_secrets([*passwords, 'a"sesame\n', None])
    text = logged(
        form, 'open sesame, a"sesame, redis://:other/sesame@ledger.example /bid?secret=sesame&x=1'
    )
    assert ("sesame" in text, "ValueError" in text, "@ledger.example" in text) == (
        False,
        True,
        True,
    )


def test_a_users_text_cannot_forge_an_entry(logged):
    forged = "x\n2027-01-01 00:00:00,000 INFO forged \x1b[2J \ud800"
    first, *rest = logged("text", forged).splitlines()
    assert first.endswith("ERROR bad x")
    assert all(line.startswith("  ") and line.isprintable() for line in rest)
    (line,) = logged("json", forged).splitlines()
    assert json.loads(line)["message"].startswith("bad x\n2027")


def test_a_failure_to_start_is_a_json_line_too(monkeypatch, capsys):
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging.root, "level", logging.root.level)
    with pytest.raises(typer.Exit), user_errors("json"):
        raise OSError("no port")
    logging.captureWarnings(False)
    assert (
        json.loads(capsys.readouterr().err).items()
        >= {"level": "critical", "message": "no port"}.items()
    )


def test_a_secret_given_twice_is_not_quoted():
    with pytest.raises(InputError, match=r'duplicate key "secret"$'):
        YamlDocument("catalog.yaml", "secret: sesame\nsecret: sesame-2\n")


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"admin_token": "sesame", "read_token": "sesame\n"}, "BIDDER_READ_TOKEN"),
        ({"admin_port": 8080}, "--admin-port"),
        ({"admin_host": "::1"}, "--admin-host"),
        ({"log_format": "xml"}, "--log-format"),
    ],
)
def test_settings_that_cannot_work_are_named(capsys, given, named):
    with pytest.raises(typer.Exit):
        read_settings(**given)
    message = capsys.readouterr().err
    assert (message.startswith(f"error: {named}"), "sesame" in message) == (True, False)
