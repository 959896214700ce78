import json
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from streams.cli.main import main
from streams.cli.settings import command
from streams.engine.settings import EngineSettings
from streams.kafka.settings import Connection
from streams.worker.settings import WorkerSettings


@command()
def show(connection: Connection, settings: WorkerSettings, options: EngineSettings):
    click.echo(
        json.dumps(connection.model_dump() | settings.model_dump() | options.model_dump(), default=str)
    )


def run(*arguments, **environment):
    return CliRunner().invoke(type(main)(commands=[show]), ["show", *map(str, arguments)], env=environment)


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path):
    file = tmp_path / "settings.toml"
    file.write_text(
        'prefix = "file."\nclock = "event"\nheartbeat_s = 7\nsale_trigger = false\n'
        'brokers = ["127.0.0.1:1", "127.0.0.1:2"]\nskip_record = ["a.ticks:3:40"]\n'
    )
    result = run(
        "--config", file, "--prefix", "flag.", STRIKELINE_PREFIX="variable.", STRIKELINE_HEARTBEAT_S="9"
    )
    values = json.loads(result.output)
    assert (values["prefix"], values["heartbeat_s"], values["clock"]) == ("flag.", 9, "event")
    assert values["sale_trigger"] is False
    assert values["brokers"] == "127.0.0.1:1,127.0.0.1:2"
    assert values["skip_record"] == [["a.ticks", 3, 40]]


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("--brokers", "localhost"),
        ("--http", "127.0.0.1:99999"),
        ("--prefix", "a b"),
        ("--max-leg-age-s", "nan"),
        ("--heartbeat-s", "0"),
        ("--skip-record", "ticks:3"),
    ],
)
def test_a_bad_value_is_named_by_its_flag(flag, value):
    result = run(flag, value)
    assert result.exit_code == 2
    assert f"Invalid value for {flag}" in result.output


def test_a_misspelt_key_is_named_with_its_file(tmp_path):
    file = tmp_path / "settings.toml"
    file.write_text('prefx = "a."\n')
    result = run("--config", file)
    assert result.exit_code == 2
    assert f"{file}: unknown setting 'prefx'" in result.output


@pytest.mark.parametrize(
    "columns", ["settle=My Px", "settle=My Px, symbol=Name", "other.csv:time=1 settle=My Px,symbol=Name"]
)
def test_a_columns_name_in_a_variable_may_hold_a_space(tmp_path, columns):
    table = tmp_path / "day.csv"
    table.write_text(
        "Date,Symbol,My Px\n2027-01-13,ZWH27,604.75\n".replace(
            "Symbol", "Name" if "Name" in columns else "Symbol"
        )
    )
    result = CliRunner().invoke(main, ["inspect", str(table)], env={"STRIKELINE_COLUMNS": columns})
    assert (result.exit_code, '"price":604.75' in result.output) == (0, True), result.output


def test_the_help_loads_no_subcommand():
    code = "import sys, streams.cli.main as m; m.main(['-h'], standalone_mode=False); print(*sys.modules)"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "replay" in shown
    assert {"pydantic", "aiokafka", "streams.engine"}.isdisjoint(shown.split())


def test_commands_that_can_do_without_a_broker_load_no_client_even_with_the_workers_settings(tmp_path):
    (file := tmp_path / "settings.toml").write_text('http = "127.0.0.1:1"\n')
    code = (
        "import sys, streams.cli.main as m, streams.cli.report, streams.cli.reconcile, streams.cli.replay\n"
        "try: m.main()\nfinally: print(*sys.modules)"
    )
    command = [sys.executable, "-c", code, "expiry", "OZWH27", "--config", file]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert ("ZWH27" in shown, "aiokafka" in shown) == (True, False)
