"""A `SecretStr` field of any settings model comes from a variable or a file."""

import json

import click
import pytest
from click.testing import CliRunner
from pydantic import BaseModel, Field, SecretStr, ValidationError

from streams.cli.main import main
from streams.cli.settings import command
from streams.kafka.settings import Connection


class Vault(BaseModel):
    token: SecretStr | None = Field(None, max_length=20, description="Opens the vault.")


@command()
def show(vault: Vault):
    click.echo(json.dumps(vault.token and vault.token.get_secret_value()))


def run(*arguments, **environment):
    return CliRunner().invoke(type(main)(commands=[show]), ["show", *map(str, arguments)], env=environment)


def token(*arguments, **environment):
    return json.loads(run(*arguments, **environment).output)


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "token"
    path.write_text("in the file")
    return path


@pytest.mark.parametrize("written", [" sé same ", " sé same \n", " sé same \r\n\r\n", "\ufeff sé same \n"])
def test_line_ends_go_and_spaces_stay(file, written):
    file.write_bytes(written.encode())
    assert token("--token-file", file) == token(STRIKELINE_TOKEN=written) == " sé same "


def test_a_flag_beats_a_variable_which_beats_the_settings_file(file):
    config = file.with_name("settings.toml")
    config.write_text('token_file = "token"\n')
    assert token() is None
    assert token("--config", config) == token(STRIKELINE_TOKEN_FILE=str(file)) == "in the file"
    assert token("--config", config, STRIKELINE_TOKEN="") == "in the file"
    assert token("--config", config, STRIKELINE_TOKEN="variable") == "variable"
    assert token("--token-file", file, STRIKELINE_TOKEN="variable") == "in the file"


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (b"\n", "--token-file is empty"),
        (b"sesame\xff", "--token-file is not UTF-8"),
        (b"sesame" * 1000, "--token-file is over 4,096 bytes"),
        (b"sesame" * 4, "Invalid value for STRIKELINE_TOKEN or --token-file"),
    ],
    ids=["empty", "binary", "huge", "invalid"],
)
def test_a_bad_file_is_named_and_not_shown(file, written, cause):
    file.write_bytes(written)
    result = run("--token-file", file)
    assert (result.exit_code, cause in result.output, "sesame" in result.output) == (2, True, False)


def test_a_secret_in_the_wrong_place_is_refused_and_not_shown(file):
    config = file.with_name("settings.toml")
    config.write_text('token = "sesame"\n')
    for result, cause in [
        (run("--token", "sesame"), "No such option"),
        (run("--token=sesame"), "No such option"),
        (run("--token-file", "sesame"), "--token-file cannot be read"),
        (run("--config", config), "token is a secret; name its file in token_file, or set STRIKELINE_TOKEN"),
        (run(STRIKELINE_TOKEN="sesame", STRIKELINE_TOKEN_FILE=str(file)), "are both set"),
    ]:
        assert (result.exit_code, cause in result.output, "sesame" in result.output) == (2, True, False)
    assert "sesame" not in run("--help", STRIKELINE_TOKEN="sesame").output


def test_a_connection_never_prints_its_password():
    connection = Connection(sasl_mechanism="PLAIN", sasl_username="ali", sasl_password="sesame")
    assert "sesame" not in f"{connection} {connection!r} {connection.model_dump_json()}"
    with pytest.raises(ValidationError) as incomplete:
        Connection(sasl_password="sesame")
    assert "sesame" not in str(incomplete.value)
