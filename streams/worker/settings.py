"""The worker's own settings. Importing this loads no Kafka library."""

from typing import Literal

from pydantic import Field

from streams.kafka.settings import Address, Positions, Settings
from streams.ops.hosts import AllowedHosts


class WorkerSettings(Settings):
    http: Address = Field("127.0.0.1:9464", description="Where to serve metrics and health, as HOST:PORT.")
    allowed_hosts: AllowedHosts = None
    clock: Literal["wall", "event"] = Field(
        "wall", description="What moves time on: the wall clock as well as records, or records alone."
    )
    replace_terms: int | None = Field(
        None,
        ge=1,
        description="Replace this revision of the prefix's terms, even if that cannot be undone or goes back"
        " to earlier terms.",
    )
    clock_grace_s: float = Field(
        1,
        ge=0,
        le=60,
        description="How far the engines' clock stays behind the wall, for records on their way.",
    )
    max_wall_lead_s: float = Field(
        60, ge=0, le=86_400, description="Refuse a record this far ahead of the wall clock."
    )
    max_clock_error_s: float = Field(
        5,
        ge=1,
        description="Doubt a wall clock that steps forward, or leads the brokers' clocks, by more than this.",
    )
    max_event_lead_days: float = Field(
        30, gt=0, le=36_500, description="With the event clock, refuse a record this far ahead of the last."
    )
    session_timeout_s: float = Field(
        6, ge=1, le=300, description="How long a worker may be silent before others take its products."
    )
    commit_timeout_s: float = Field(
        20, ge=1, le=300, description="Give a transaction up after this long, and restore the partition."
    )
    health_timeout_s: float = Field(
        30,
        ge=1,
        le=3600,
        description="/livez fails after the event loop is blocked for this long, and /healthz after this"
        " long with input and no progress.",
    )
    buffer_records: int = Field(
        10_000, ge=10, le=1_000_000, description="Stop fetching an input while this many records wait."
    )
    skip_record: Positions = Field(
        (), description="Make the record at TOPIC:PARTITION:OFFSET a dead letter, unread. May be repeated."
    )
    accept_lost_input: Positions = Field(
        (), description="Go on though the input from TOPIC:PARTITION:OFFSET is gone. May be repeated."
    )
    resume_epoch: int | None = Field(
        None, description="Say that the input which `restore` asked for has been sent. It prints the number."
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="The least level to log. `debug` lets Faust and aiokafka speak too."
    )
    log_format: Literal["auto", "json", "plain"] = Field(
        "auto", description="`auto` is plain on a terminal, and JSON elsewhere."
    )
